"""Carry an APC or Lee-Carter fit to future cells."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from apcinv._typing import Bools, Floats
from apcinv.core.designs import AGE, COHORT, PERIOD
from apcinv.data.groups import check_limits
from apcinv.data.labels import SCALES
from apcinv.errors import APCError
from apcinv.fitting.record import Cells, Coverage
from apcinv.forecasting.cells import Future
from apcinv.forecasting.rules import RULES, Extrapolation
from apcinv.forecasting.spread import LinearSpread
from apcinv.inference.estimate import Estimate
from apcinv.models.lee_carter.results import LeeCarterResults
from apcinv.models.lee_carter.search import FORMS


@dataclass(eq=False)
class Projection:
    """`assumed` collects what was extrapolated, in words."""

    fit: Any
    future: Future
    rule: str
    windows: Mapping[int, Any]
    assumed: dict[str, None] = field(default_factory=dict)

    def spreads(self) -> list[LinearSpread]:
        fit = self.fit
        fitter, is_bilinear = fit._fitter, isinstance(fit, LeeCarterResults)
        if fitter.space.covariates or (not is_bilinear and fit._restriction.union.series):
            raise APCError(
                "A forecast would need the future of the fit's covariates or series. Fit without "
                "them, or give their values to predict()."
            )
        coverage = coverage_of(fit)
        scales = fitter.sample_scales * fit._solution.scale
        if fitter.observations.roles.weights is not None or fit_is_sandwich(fit):
            scales = scales * np.nan
        spreads = []
        for s, (member, cells) in enumerate(zip(coverage.members, coverage.cells, strict=True)):
            free = (
                {AGE, *FORMS[fit.form]} if is_bilinear else fit._restriction.of_sample(member).free
            )
            spreads.append(self._spread(s, member, cells, set(free), float(scales[member])))
        return spreads

    def _spread(
        self, position: int, member: int, cells: Cells, free: set[int], scale: float
    ) -> LinearSpread:
        fit, index = self.fit, self.future.index
        estimate: Estimate = fit._estimate.only(position)
        vector, rows, errors = estimate.samples[0].effects, [], []
        is_empty = np.zeros(index.shape[1], dtype=bool)
        for axis in range(3):
            empty = self._empty_groups(axis, member, cells) if axis in free else None
            own, error, df = self._effect(axis, cells, estimate, empty)
            rows.append(own[index[axis]])
            if df:
                errors.append((axis, error[index[axis]], df))
            is_empty |= False if empty is None else empty[index[axis]]

        multipliers = np.ones(index.shape)
        if isinstance(fit, LeeCarterResults):
            ages = self.future.times[AGE]
            predictor, jacobian = fit._linearise(position, rows, ages)
            for axis in (PERIOD, COHORT):
                multipliers[axis] = fit._curves.multiplier(axis, ages) @ vector
        else:
            jacobian = rows[AGE] + rows[PERIOD] + rows[COHORT]
            predictor = jacobian @ vector
        predictor = np.where(is_empty, -np.inf, predictor + 0 * estimate.values(jacobian))
        extrapolations = [(multipliers[axis][:, None] * error, df) for axis, error, df in errors]
        family = fit._fitter.response.family
        return LinearSpread(
            family, predictor, *estimate.root(jacobian), extrapolations, scale, fit._df
        )

    def _empty_groups(self, axis: int, member: int, cells: Cells) -> Bools:
        """The future groups that the sample has seen without events, and so fits as zero."""
        fitter = self.fit._fitter
        seen = fitter.layouts[member].margin(axis, np.ones(fitter.layouts[member].n_rows)) > 0
        events = fitter.observations.events[fitter.observations.samples.rows[member]]
        is_empty = seen & ~cells.usable(axis) & (fitter.layouts[member].margin(axis, events) == 0)
        group = fitter.space.grid.scales[axis].find(self.future.scales[axis].times)
        return (group >= 0) & is_empty[group]

    def _effect(
        self, axis: int, cells: Cells, estimate: Estimate, empty: Bools | None
    ) -> tuple[Floats, Floats, float]:
        """Rows for the effect at the future's groups; a root of their error; and its df."""
        space, times = cells.space, self.future.scales[axis].times
        scale, size = space.grid.scales[axis], len(estimate.samples[0].effects)
        at_groups, group = _widened(space.rows(axis), size), scale.find(times)
        if empty is None:  # no more than a trend, which is known at any time
            nodes = space.nodes[axis]
            trend = nodes.trend(times) @ np.linalg.pinv(nodes.trend(scale.times))
            return trend @ at_groups, np.zeros(0), 0
        usable = cells.usable(axis)
        is_new = ((group < 0) | ~usable[group]) & ~empty & (axis != AGE)
        rows = at_groups[group]
        if space.splines[axis]:
            is_new &= (times > scale.times[usable][-1]) | (times < scale.times[usable][0])
            rows = _widened(space.rows(axis, times), size)
        if not is_new.any():
            return rows, np.zeros(0), 0

        first, last = check_limits(f"trend_{SCALES[axis]}s", self.windows.get(axis))
        window = usable & (scale.times >= first) & (scale.times < last)
        lags = (1, 1) if isinstance(self.fit, LeeCarterResults) else space.nodes[axis].lags
        if np.count_nonzero(window) < 2:
            raise APCError(
                f"trend_{SCALES[axis]}s= holds fewer than two {SCALES[axis]}s with events. "
                f"They run from {scale.extent}."
            )
        rule = Extrapolation(replace(scale, lags=lags), self.rule, usable, window, times[is_new])
        rows[is_new] = rule.weights @ at_groups[usable]
        root, signs = estimate.root(at_groups[usable])
        variance, df = rule.noise(
            at_groups[usable] @ estimate.samples[0].effects, (root * signs) @ root.T
        )
        errors = np.zeros((len(times), rule.errors.shape[1]))
        errors[is_new] = np.sqrt(variance) * rule.errors
        years = " to ".join(np.array(scale.labels)[window][[0, -1]])
        said = f"the {scale.name} effect follows {RULES[self.rule]}, judged from {years}"
        self.assumed[said] = None
        return rows, errors, df


def coverage_of(fit: Any) -> Coverage:
    if isinstance(fit, LeeCarterResults):
        return Coverage(fit._fitter, tuple(range(len(fit._fits))), fit._solution.active)
    return fit._surface


def fit_is_sandwich(fit: Any) -> bool:
    return getattr(fit, "cov_type", "nonrobust") != "nonrobust"


def _widened(rows: Floats, size: int) -> Floats:
    """A Lee-Carter fit's vector goes on with its multipliers."""
    return np.pad(rows, [(0, 0), (0, size - rows.shape[1])])

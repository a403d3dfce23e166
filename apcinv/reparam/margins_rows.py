"""The fitted rows with some values put in, and the mean prediction over them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from apcinv._utils.arrays import Bools, Floats
from apcinv.core.designs import AGE, COHORT, PERIOD
from apcinv.core.grid import SIGNS
from apcinv.core.spacing import TOLERANCE
from apcinv.data.labels import SCALES
from apcinv.inference.ordinal import probability_of
from apcinv.reparam.margins_columns import SAMPLE, Dependence
from apcinv.results.prediction import predictor_at
from apcinv.results.record import Record
from apcinv.rows.new_rows import can_place, new_series, predictor_map
from apcinv.rows.observations import Observations

# The share of the rows at ages that a sample lacks, past which it keeps to its own ages.
_MOST_AT_OTHER_AGES = 0.05


class Setting(NamedTuple):
    """Times by axis and covariates by column. Each row's prediction counts `factor` times."""

    times: Mapping[int, float]
    columns: Mapping[Hashable, Any]
    factor: Floats | float = 1.0
    answer: int | None = None  # the ordered answer whose probability is predicted


class Average(NamedTuple):
    """For each sample, a mean, its gradient, and the weight of the rows at an infinite limit.

    The mean is NaN where the sample was not observed at the setting's times.
    """

    value: Floats
    gradient: Floats
    at_limit: Floats
    is_open: Bools  # of each row: some sample's prediction is not determined
    is_beyond: bool  # some row lies past the end of a spline, or of a sample's span
    influence: Floats  # samples by rows: each row's weight times its departure from the mean


@dataclass(frozen=True, eq=False)
class MarginRows:
    """The rows of a fit, pooled over its samples."""

    fit: Record

    @property
    def observations(self) -> Observations:
        return self.fit.observations

    @cached_property
    def positions(self) -> Any:
        return np.arange(len(self.observations.frame))[self.fit.rows]

    @cached_property
    def weights(self) -> Floats:
        """So that a table, or rows with counts as weights, count as the people in them would."""
        weights = self.fit.row_sizes[self.positions]
        return weights / weights.sum()

    @cached_property
    def inputs(self) -> pd.DataFrame:
        """The columns that the covariates read."""
        covariates = self.observations.covariates
        return covariates.inputs.frame.iloc[self.positions] if covariates else pd.DataFrame()

    @cached_property
    def axes(self) -> dict[Hashable, int]:
        """The axis of each name for a time scale."""
        own = {name: SCALES.index(scale) for scale, name in self.observations.roles.times.items()}
        usual: dict[Hashable, int] = {name: axis for axis, name in enumerate(SCALES)}
        return usual | own

    @property
    def covariates(self) -> list[Hashable]:
        taken = {*self.axes, *self.observations.samples.columns}
        return [name for name in self.inputs if name not in taken]

    @cached_property
    def dependence(self) -> Dependence:
        covariates, roles = self.observations.covariates, self.observations.roles
        taken = {*roles.times.values(), *self.observations.samples.columns}
        columns = covariates.inputs.frame.items() if covariates else ()
        return Dependence(self.observations, {n: c for n, c in columns if n not in taken})

    def moved(self, setting: Setting) -> set[int]:
        """The time scales that change in a row under this setting, and the sample if that does."""
        times = {*setting.times, _follower(setting.times)} if setting.times else set()
        return times | {SAMPLE} if len(self.fit.members) > 1 else times

    def covered(self, moved: set[int]) -> dict[int, Bools]:
        """Members by rows: who was observed at a row's time, on the scales where some were not."""
        found, count = {}, len(self.fit.members)
        for axis, allowed in ((PERIOD, 0), (AGE, _MOST_AT_OTHER_AGES)):
            if axis not in moved and count > 1:
                seen = np.array(
                    [self.fit.was_seen(s, axis, self._times[axis]) for s in range(count)]
                )
                if (~seen @ self.weights).max() > allowed:
                    found[axis] = seen
        return found

    def average(self, setting: Setting, weights: Floats, positions: Sequence[int]) -> Average:
        """For the members at these positions.

        Rows whose prediction is not estimable add nothing, and must be given no weight.
        """
        fit = self.fit
        cells, codes = self.cells(setting.times)
        named = {axis: cells[axis] for axis in self.moved(setting) & {AGE, PERIOD, *setting.times}}
        is_placed = can_place(fit.space, fit.restriction, cells)
        # Any fitted cell can stand in for one that has no effect, since its rows are left out.
        cells = np.where(is_placed, cells, self._times[:, :1])
        is_open, extra = ~is_placed[codes], None
        found: list[tuple[Any, Any, Any, Any]] = []
        is_by_sample = any(SAMPLE in f.parents for f in self.dependence.functions.values())
        for position in positions:
            member = fit.members[position]
            if not all(fit.was_seen(position, a, times).all() for a, times in named.items()):
                found.append((np.nan, np.zeros(fit.space.size), 0.0, np.zeros(len(codes))))
                continue
            if extra is None or is_by_sample or self._own_columns(member):
                extra, is_known = self._covariates(setting, cells, codes, member)
                is_open |= ~is_known
            series = new_series(fit.space, fit.restriction, pd.DataFrame(), cells, member)
            maps = predictor_map(fit.space, fit.restriction.of_sample(member), cells, None, series)
            predictor = self._predictor(position, maps, codes, extra)
            mean, slopes = self._mean(predictor, setting.answer)
            is_open |= ~np.isfinite(mean)
            mean = np.where(is_open, 0, mean)
            slope, *others = np.where(is_open, 0, slopes) * weights * setting.factor
            gradient = np.bincount(codes, slope, cells.shape[1]) @ maps
            gradient[fit.space.columns] = slope @ extra
            gradient[fit.space.thresholds] = [each.sum() for each in others]
            value = mean @ (weights * setting.factor)
            influence = weights * (mean * setting.factor - value)
            found.append((value, gradient, weights @ np.isinf(predictor), influence))
        values, gradients, at_limit, influences = map(np.array, zip(*found, strict=True))
        cells = cells[:, np.bincount(codes, weights, cells.shape[1]) > 0]
        is_beyond = any(
            spline and not is_inside(scale.times, times).all()
            for spline, scale, times in zip(
                fit.space.splines, fit.space.grid.scales, cells, strict=True
            )
        )
        is_beyond |= any(
            spline and not fit.was_seen(position, axis, cells[axis]).all()
            for axis, spline in enumerate(fit.space.splines)
            for position in np.array(positions)[~np.isnan(values)].tolist()
        )
        return Average(values, gradients, at_limit, is_open, is_beyond, influences)

    def _mean(self, predictor: Floats, answer: int | None) -> tuple[Floats, Floats]:
        """Each row's prediction, and its derivatives in the predictor and any free thresholds."""
        if answer is None:
            mean = self.fit.family.rate(predictor)
            return mean, self.fit.family.link.slope(mean)[None]
        mean, slopes = probability_of(answer, predictor, self.fit.thresholds)
        return mean, np.vstack([-slopes.sum(axis=0), slopes[1:]])

    @cached_property
    def _times(self) -> Floats:
        return self.observations.grid.times(self.positions)

    @cached_property
    def _fitted_cells(self) -> tuple[Floats, Any]:
        index = self.observations.grid.index[:, self.positions]
        keys = index[AGE] * (int(index[PERIOD].max()) + 1) + index[PERIOD]
        _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
        return self._times[:, first], codes

    def cells(self, fixed: Mapping[int, float]) -> tuple[Floats, Any]:
        """The distinct cells, and each row's. Cohort follows unless it is fixed."""
        cells, codes = self._fitted_cells
        if not fixed:
            return cells, codes
        cells = cells.copy()
        for axis, time in fixed.items():
            cells[axis] = time
        follows = _follower(fixed)
        cells[follows] -= SIGNS[follows] * (np.array(SIGNS) @ cells)
        _, first, merged = np.unique(cells[follows].round(9), True, True)
        return cells[:, first], merged[codes]

    def _own_columns(self, member: int) -> dict[Hashable, Any]:
        samples = self.observations.samples
        places = enumerate(samples.columns)
        return {name: samples.values(p)[member] for p, name in places if name in self.inputs}

    def _covariates(
        self, setting: Setting, cells: Floats, codes: Any, member: int
    ) -> tuple[Floats, Bools]:
        """The rows' covariates in this member, and the rows in which the data tell them."""
        covariates, is_known = self.observations.covariates, np.ones(len(codes), dtype=bool)
        if covariates is None:
            return np.zeros((len(codes), 0)), is_known
        columns, moved = {**setting.columns, **self._own_columns(member)}, self.moved(setting)
        places = np.vstack([cells, np.full(cells.shape[1], member)])
        for name, function in self.dependence.functions.items():
            if name not in columns and moved & {*function.parents}:
                values, is_told = function.at(places)
                columns[name], is_known = values[codes], is_known & is_told[codes]
        for name, axis in self.axes.items():
            # As in an interaction with period.
            if setting.times and name in self.inputs and name not in self.dependence.functions:
                scale = self.fit.space.grid.scales[axis]
                group = scale.find(cells[axis])
                if scale.given_labels:
                    columns[name] = scale.as_written()[group][codes]
                else:  # the column may stand apart from the scale, as a rounded cohort does
                    columns[name] = self.inputs[name] + cells[axis, codes] - self._times[axis]
        if not columns:
            return self._fitted_covariates, is_known
        rows = self.inputs.copy()
        for name, value in columns.items():
            rows[name] = value
        return covariates.for_rows(rows, self.positions), is_known

    @cached_property
    def _fitted_covariates(self) -> Floats:
        covariates: Any = self.observations.covariates
        return covariates.values[self.positions] + covariates.centres

    def _predictor(self, position: int, maps: Any, codes: Any, extra: Floats) -> Floats:
        size, count = self.fit.space.size, extra.shape[1]
        picks = sparse.eye_array(count, size, k=size - count, format="csr")
        coefficients = self.fit.estimate.only(position).values(picks)
        if np.isfinite(coefficients).all():  # then a row is determined just if its cell is
            return predictor_at(self.fit, position, maps)[codes] + extra @ coefficients
        return predictor_at(self.fit, position, maps[codes] + sparse.csr_array(extra) @ picks)


def _follower(fixed: Mapping[int, float]) -> int:
    return next(axis for axis in (COHORT, AGE, PERIOD) if axis not in fixed)


def is_inside(groups: Floats, times: Floats) -> Bools:
    return (times >= groups[0] - TOLERANCE) & (times <= groups[-1] + TOLERANCE)

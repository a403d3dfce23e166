"""Effects that keep adjacent cohorts alike (Mdzinarishvili and Sherman 2012)."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from apcinv._utils.arrays import Floats
from apcinv.core.designs import AGE, COHORT, PERIOD
from apcinv.data.labels import SCALES
from apcinv.errors import APCError, DataError, check_choice
from apcinv.inference.threads import one_thread
from apcinv.notes import smoothing_remedy
from apcinv.presenting.curves import Curve, evaluate, evaluate_each, make_view
from apcinv.presenting.effects import Effects, Meaning
from apcinv.presenting.wording import has_rates
from apcinv.reparam.absorbed import view_record
from apcinv.reparam.blanks import unseen_axes, unseen_notes
from apcinv.reparam.lattice import mixed_notes
from apcinv.reparam.trend import identify, row_at
from apcinv.results.record import Record


@dataclass(frozen=True, eq=False)
class _Criterion:
    """Steps between adjacent cohorts are `steps` + delta `change`; the weights sum to one."""

    steps: Floats
    change: Floats
    weights: Floats

    @property
    def best(self) -> float:
        return float(-(self.weights @ (self.steps * self.change)) / (self.weights @ self.change**2))

    def at(self, deltas: Floats) -> Floats:
        return (self.steps + deltas[:, None] * self.change) ** 2 @ self.weights


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HeuristicEffects(Effects):
    """Effects from `heuristic`.

    Attributes
    ----------
    delta : float, or dict by sample
        The effect of the period next to the anchor.
    """

    delta: float | Mapping[Hashable, float]
    _criteria: Mapping[Hashable, _Criterion]
    _rates: Effects

    def criterion(self, deltas: ArrayLike | None = None) -> pd.DataFrame:
        """Return the weighted mean squared step between cohorts: `sample`, `delta`, `criterion`.

        By default delta runs from 0.5 below the optimum to 0.5 above.
        """
        frames = []
        for name, criterion in self._criteria.items():
            grid = (
                criterion.best + np.linspace(-0.5, 0.5, 201) if deltas is None else _numbers(deltas)
            )
            columns = {"sample": [name] * len(grid), "delta": grid, "criterion": criterion.at(grid)}
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    def rates(self) -> Effects:
        """Return the level plus each effect, with limits from their full covariance."""
        return self._rates


@one_thread()
def heuristic(
    fit: object,
    *,
    age: object,
    period: object,
    delta: float | None = None,
    variances: str = "marginal",
    covariates: str = "zero",
) -> HeuristicEffects:
    """Anchor the effects at one cell, and choose the trend that keeps adjacent cohorts closest.

    The data cannot test that choice, and the limits take it as known.

    Parameters
    ----------
    fit : fit
        Not of mixed frequency. The paper's fit is log-normal, weighted by cases.
    age, period
        The anchor. Its age, period and cohort effects are zero.
    delta : float, optional
        The effect of the period before the anchor (after it, if the anchor is the first).
        By default the optimum.
    variances : {'marginal', 'contrast'}
        A step between cohorts is weighted by one over the sum of their variances, which gives
        the paper's tables, or over the variance of their difference, as its text says.
    covariates : {'zero', 'mean'}
        Where the covariates stand in levels such as rates. Contrasts do not depend on that.

    Returns
    -------
    Effects
        `level`, `age`, `period` and `cohort`; also `delta`, `criterion()` and `rates()`.

    Examples
    --------
    >>> import apcinv
    >>> men = apcinv.datasets.load("us_lung_cancer").query("sex == 'male'")
    >>> options = {"exposure": "person_years", "family": "lognormal", "weights": "cases"}
    >>> model = apcinv.APC(men, "cases", **options)
    >>> round(apcinv.heuristic(model.fit(), age="70-74", period=2000).delta, 4)
    0.1354
    """
    check_choice("variances", variances, ("marginal", "contrast"))
    if delta is not None and not (isinstance(delta, Real) and np.isfinite(delta)):
        raise APCError(f"delta={delta!r} must be a finite number, or None for the optimum.")
    record = view_record(fit, covariates)
    record.refuse_mixed("The heuristic")
    space = record.space
    anchor = [
        record.time_of(AGE, age, "age", in_all=False),
        record.time_of(PERIOD, period, "period", in_all=False),
    ]
    anchor.append(
        record.cohort_of(anchor[AGE], anchor[PERIOD], "the anchor's cohort", in_all=False)
    )
    references = dict(enumerate(anchor))
    unseen = [unseen_axes(record, s, references) for s in range(len(record.members))]
    anchored = [s for s, axes in enumerate(unseen) if not axes]
    neighbour = _neighbour(record, anchor[PERIOD], anchored)

    at_anchor = [row_at(space, axis, time) for axis, time in enumerate(anchor)]
    constraints = np.vstack(
        [at_anchor[PERIOD], at_anchor[COHORT], row_at(space, PERIOD, neighbour)]
    )
    move, settle = identify(space, constraints)
    relative = [space.rows(axis) - at_anchor[axis] for axis in range(3)]
    level = Curve("level", Meaning("level"), np.sum(at_anchor, axis=0)[None])
    # Each shift is the change per unit of delta.
    unit = [
        Curve(SCALES[axis], Meaning("contrast", axis), rows @ settle, shift=rows @ move[:, 2])
        for axis, rows in enumerate(relative)
    ]
    criteria = {
        name: _criterion(record, s, unit[COHORT], variances) for s, name in enumerate(record.names)
    }
    deltas = {name: c.best if delta is None else float(delta) for name, c in criteria.items()}
    deltas |= {name: np.nan for name, axes in zip(record.names, unseen, strict=True) if axes}
    curves = [[replace(c, shift=value * c.shift) for c in unit] for value in deltas.values()]

    labels = ", ".join(f"{SCALES[a]} {record.label(a, time)}" for a, time in enumerate(anchor))
    reason = "as given" if delta is not None else "which keeps adjacent cohorts closest"
    convention = (
        f"Effects are zero at {labels}; that of period {record.label(PERIOD, neighbour)} is "
        f"assumed to be {' and '.join(f'{value:.4g}' for value in deltas.values())}, {reason}."
    )
    rates = evaluate_each(record, (_as_rates(own, level) for own in curves))
    parts = evaluate_each(
        record,
        [
            [replace(level, shift=np.nan) if axes else level, *own]
            for own, axes in zip(curves, unseen, strict=True)
        ],
    )
    notes = mixed_notes(record) + unseen_notes(record, unseen)
    method = "heuristic rates" if has_rates(record) else "heuristic levels"
    return HeuristicEffects(
        convention,
        make_view(record, "heuristic effects", parts, references=references, notes=notes),
        delta=deltas if len(deltas) > 1 else deltas[record.names[0]],
        _criteria=criteria,
        _rates=Effects(convention, make_view(record, method, rates, references=references)),
    )


def _numbers(deltas: ArrayLike) -> Floats:
    try:
        return np.asarray(deltas, dtype=float).ravel()
    except (TypeError, ValueError):
        raise APCError(f"deltas={deltas!r} must be numbers, such as [-0.1, 0, 0.1].") from None


def _neighbour(record: Record, period: float, anchored: list[int]) -> float:
    if not anchored:
        raise DataError("No sample was observed at the anchor. Choose another age or period.")
    times = record.space.grid.scales[PERIOD].times[record.usable_in_all(PERIOD, anchored)]
    earlier, later = times[times < period - 1e-3], times[times > period + 1e-3]
    if not len(earlier) + len(later):
        raise DataError(
            "The heuristic needs a second period with events in every sample that has the anchor. "
            f"Choose another period, or fit with {smoothing_remedy()}."
        )
    return float(earlier[-1] if len(earlier) else later[0])


def _criterion(record: Record, position: int, cohort: Curve, variances: str) -> _Criterion:
    usable, estimate = record.cells[position].usable(COHORT), record.estimate.only(position)
    rows = cohort.rows[usable]
    effects, steps = (
        evaluate(None, [Curve("cohort", cohort.meaning, each)], estimate)
        for each in (rows, np.diff(rows, axis=0))
    )
    variance = (
        steps.se**2 if variances == "contrast" else effects.se[1:] ** 2 + effects.se[:-1] ** 2
    )
    # A design without period or cohort terms leaves the steps no variance to weight by.
    weights = 1 / variance if (variance > 1e-24).all() else np.ones(len(variance))
    change = np.diff(np.asarray(cohort.shift)[usable])
    return _Criterion(steps.estimate, change, weights / weights.sum())


def _as_rates(curves: Sequence[Curve], level: Curve) -> list[Curve]:
    return [
        replace(curve, meaning=Meaning("level", curve.meaning.axis), rows=curve.rows + level.rows)
        for curve in curves
    ]

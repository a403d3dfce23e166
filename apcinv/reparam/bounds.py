"""The range of each effect under assumptions about its shape (Fosse and Winship 2019)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Floats
from apcinv.core.grid import SIGNS
from apcinv.data.labels import SCALES
from apcinv.errors import APCError, DataError, warn
from apcinv.inference.deviance_tests import critical_value
from apcinv.inference.threads import one_thread
from apcinv.presenting.curves import Curve, Evaluated, evaluate, make_view, where_observed
from apcinv.presenting.effects import Effects, Meaning
from apcinv.reparam.absorbed import view_record
from apcinv.reparam.assumptions import Monotone, Slope, inequalities
from apcinv.reparam.blanks import attempt_each, or_blank
from apcinv.reparam.intrinsic import SolutionLine
from apcinv.results.record import Record

Assumption = Slope | Monotone
Assumptions = Assumption | Sequence[Assumption] | None


class _End(NamedTuple):
    """A limit of the period slope: `row` times the effects vector, plus `shift`."""

    value: float
    row: Floats
    shift: float
    reason: str


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BoundedEffects(Effects):
    """Effects from `bounds`, which have a range and no estimate."""

    _ends: pd.DataFrame

    def _with_limits(self, alpha: float) -> pd.DataFrame:
        critical_value(alpha, np.inf)  # for its check of alpha
        if alpha != 0.05:
            warn(
                f"alpha={alpha!r} does not apply to bounds, which are not confidence limits. "
                "se_lower and se_upper give their standard errors.",
                code="alpha_unused",
            )
        return pd.concat(
            [self._record.frame.assign(estimate=np.nan, se=np.nan), self._ends], axis=1
        )

    def _pairs(self) -> list[tuple[str, str | None]]:
        return [("lower", "se_lower"), ("upper", "se_upper")]

    def _limits_note(self, alpha: float) -> str:
        return "Lower and upper bound the estimated effect; they are not confidence limits."


@one_thread()
def bounds(
    fit: object, *, age: Assumptions = None, period: Assumptions = None, cohort: Assumptions = None
) -> BoundedEffects:
    """Give the range of each effect that the fit and the assumptions leave.

    One number, the shared linear trend, is open. Each assumption limits it on one side or both.

    Parameters
    ----------
    fit : fit
        Not of mixed frequency.
    age, period, cohort : Slope or Monotone, or a list of them

    Returns
    -------
    Effects
        `age`, `period` and `cohort`, which sum to zero, and `age_slope`, `period_slope` and
        `cohort_slope`. `lower` and `upper` are the range, which may be infinite. `se_lower` and
        `se_upper` are its ends' standard errors, given which assumption binds.
        `estimate` and `se` are NaN.

    Raises
    ------
    DataError
        If the assumptions contradict the data.

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("be_lung_cancer")
    >>> fit = apcinv.APC(lung, "deaths", exposure="person_years").fit()
    >>> rising = apcinv.Slope(lower=0)
    >>> ranges = apcinv.bounds(fit, period=rising, cohort=rising).to_frame().set_index("effect")
    >>> ranges.loc["period_slope", ["lower", "upper"]].astype(float).round(3).tolist()
    [0.0, 0.015]
    """
    record = view_record(fit)
    record.refuse_mixed("A bound")
    assumed = [
        (a, item) for a, given in enumerate((age, period, cohort)) for item in _listed(given)
    ]
    if not assumed:
        raise APCError(
            "Without assumptions every effect is unbounded. Give one, as in age=Slope(lower=0)."
        )
    lines = [SolutionLine(cells) for cells in record.cells]
    intervals, notes = attempt_each(record, lambda s: _interval(record, s, lines[s], assumed))
    at_ends: list[list[Evaluated | None]] = []
    for s, interval in enumerate(intervals):
        if interval:
            _refuse_contradiction(record, s, *interval)
        at_ends.append(
            [_at(record, s, lines[s], e) for e in interval] if interval else [None, None]
        )
    parts, ends = [], []
    for both in zip(*(or_blank(record, side) for side in zip(*at_ends, strict=True)), strict=True):
        pair = [where_observed(record, part) for part in both]
        parts.append(pair[0])
        low_first = pair[0].estimate <= pair[1].estimate
        ends.append(
            {
                prefix + side: np.where(low_first == is_low, *(getattr(p, field) for p in pair))
                for prefix, field in (("", "estimate"), ("se_", "se"))
                for side, is_low in (("lower", True), ("upper", False))
            }
        )
    words = "; ".join(f"{SCALES[axis]} {item}" for axis, item in assumed)
    return BoundedEffects(
        f"Each effect sums to zero; the ranges assume: {words}.",
        make_view(record, "bounds on the effects", parts, notes=notes, drawn_as="ranges"),
        _ends=pd.concat(map(pd.DataFrame, ends), ignore_index=True),
    )


def _listed(given: Assumptions) -> list[Assumption]:
    items = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    for item in items:
        if not isinstance(item, Slope | Monotone):
            raise APCError(f"{item!r} is not an assumption. Use apcinv.Slope or apcinv.Monotone.")
    return items  # type: ignore[return-value]


def _interval(
    record: Record, position: int, line: SolutionLine, assumed: list[tuple[int, Assumption]]
) -> tuple[_End, _End]:
    nothing = np.zeros_like(line.lines[1].slope)  # which refuses a sample with one period
    lower, upper = _End(-np.inf, nothing, -np.inf, ""), _End(np.inf, nothing, np.inf, "")
    for axis, item in assumed:
        scale, groups = record.space.grid.scales[axis], line.cells.usable(axis)
        for side, value in ((1, item.start), (-1, item.end)):
            if value is not None:
                time = record.time_of(axis, value, "start" if side == 1 else "end", in_all=False)
                groups = groups & (side * (scale.times - time) > -1e-3)
        if groups.sum() < 2:
            raise DataError(f"'{scale.name} {item}' covers fewer than two groups. Widen it.")
        weights, least = inequalities(item, scale.times[groups])
        change = weights @ line.change(axis)[groups]
        rows = -(weights @ line.rows(axis)[groups]) / change[:, None]
        limit = Curve("limit", Meaning("slope"), rows, shift=least / change)
        values = evaluate(None, [limit], record.estimate.only(position)).estimate
        if np.isnan(values).any():
            raise DataError(
                f"The data do not determine '{scale.name} {item}'. Fit with smooth=True."
            )
        for value, row, shift, rate in zip(values, rows, least / change, change, strict=True):
            end = _End(value, row, shift, f"{scale.name} {item}")
            if rate > 0 and value > lower.value:
                lower = end
            elif rate < 0 and value < upper.value:
                upper = end
    return lower, upper


def _refuse_contradiction(record: Record, position: int, lower: _End, upper: _End) -> None:
    if lower.value > upper.value + 1e-12:
        whose = f" for {record.titles[position]}" if record.titles[position] else ""
        cure = "" if record.is_smoothed else ", or fit with smooth=True if noise is the cause"
        raise DataError(
            f"The assumptions contradict the data{whose}: '{lower.reason}' needs a period slope "
            f"of at least {lower.value:.4g} a year, and '{upper.reason}' one of at most "
            f"{upper.value:.4g}. Relax one{cure}."
        )


def _at(record: Record, position: int, line: SolutionLine, end: _End) -> Evaluated:
    """The effects and their slopes when the period slope is at one end of its interval."""

    def curve(name: str, meaning: Meaning, rows: Floats, change: Floats) -> Curve:
        # The middle group does not move, even as the slope runs to infinity.
        moves = np.abs(change) > 1e-9
        shift = np.multiply(change, end.shift, out=np.zeros(len(change)), where=moves)
        return Curve(name, meaning, rows + np.outer(change, end.row), shift=shift)

    curves = [
        curve(SCALES[a], Meaning("contrast", a), line.rows(a), line.change(a)) for a in range(3)
    ]
    for axis, name in enumerate(SCALES):
        row = line.lines[axis].slope + SIGNS[axis] * line.lines[1].slope
        curves.append(
            curve(f"{name}_slope", Meaning("slope"), row[None], -np.ones(1) * SIGNS[axis])
        )
    part = evaluate(record.names[position], curves, record.estimate.only(position))
    return part._replace(se=np.where(np.isinf(part.estimate), np.nan, part.se))

"""Find the groups that a spline misses by far."""

import numpy as np

from apcinv._utils.arrays import Bools, Floats, Ints
from apcinv.errors import listing
from apcinv.inference.solving.solver import Fitted
from apcinv.notes import Note, aside, warning
from apcinv.results.record import Record

# A miss must be large, and also far beyond chance, since there may be thousands of groups.
_FACTOR, _STANDARD_ERRORS, _EVENTS = 3.0, 6.0, 20.0


def spline_alerts(fit: Record) -> list[Note]:
    """Warn of each spline whose fitted values are far from those observed in some group."""
    samples, grid, restriction = fit.fitter.observations.samples, fit.space.grid, fit.restriction
    if fit.family.is_ordered:  # which has no total to miss
        return []
    notes, is_mean = [], fit.solution.response.family.is_normal
    for axis in sorted(
        axis for axis in restriction.union.free if grid.scales[axis].name in fit.space.knots
    ):
        scale = grid.scales[axis]
        # A curve that samples share answers only for their total.
        is_own = axis in restriction.difference.free and not (
            restriction.by_sample or restriction.by_column
        )
        key = grid.index[axis] + (len(scale) * samples.codes if is_own else 0)
        groups, fitted, observed = _misses(fit.solution, key)
        named = []
        for group in groups.tolist():
            title = samples.titles[group // len(scale)] if is_own else ""
            named.append(
                f"{scale.name} {scale.short_labels[group % len(scale)]} "
                f"({title + ': ' if title else ''}{_shown(fitted[group], is_mean)} fitted, "
                f"{_shown(observed[group], is_mean)} observed)"
            )
        if named:
            unit = "on average" if is_mean else "in total"
            notes.append(
                warning(
                    f"The {scale.name} spline is far from the data, {unit}, at "
                    f"{listing(named, limit=3)}."
                    + aside(
                        " Do not use its estimates there. Add knots nearby, "
                        f"fit {scale.name} without a spline, or leave those groups out."
                    ),
                    code="spline_misfit",
                )
            )
    return notes


def _misses(solution: Fitted, key: Ints) -> tuple[Ints, Floats, Floats]:
    """The groups that are missed, worst first, and every group's fitted and observed value."""
    response, family = solution.response, solution.response.family
    mean, variance = family.moments(solution.predictor, response.exposure)

    def total(values: Floats) -> Floats:
        return np.bincount(key, response.weights * values)

    fitted, observed, information = total(mean), total(response.y), total(variance)
    information = np.where(information > 0, information, np.inf)
    between = (observed - fitted) ** 2 / information
    pearson = total((response.y - mean) ** 2 / np.where(variance > 0, variance, np.inf)).sum()
    # A miss inflates the fit's own scale, so judge chance within the groups where they allow it.
    df = len(key) - np.count_nonzero(np.isfinite(information))
    scale = (pearson - between.sum()) / df if df > len(key) / 3 else pearson / len(key)
    if not family.is_normal:
        is_large = _differ(fitted, observed, response.weights.mean())
        if family.link.has_odds:
            trials = total(response.exposure)
            is_large |= _differ(trials - fitted, trials - observed, response.weights.mean())
        scale = max(scale, response.weights.mean())
    else:
        fitted, observed = fitted / information, observed / information
        gap = np.log(_FACTOR) if family.link.is_multiplicative else 2 * response.y.std()
        is_large = np.abs(fitted - observed) > max(gap, 1e-8 * np.abs(observed).max())
        fitted, observed = family.rate(fitted), family.rate(observed)
    groups = np.flatnonzero(is_large & (between > _STANDARD_ERRORS**2 * scale))
    return groups[np.argsort(-between[groups])], fitted, observed


def _differ(first: Floats, second: Floats, weight: float) -> Bools:
    larger = np.maximum(first, second)
    return (larger > _FACTOR * np.minimum(first, second)) & (larger >= _EVENTS * weight)


def _shown(value: float, is_mean: bool) -> str:
    return f"{value:,.0f}" if abs(value) >= (100 if is_mean else 10) else f"{value:.3g}"

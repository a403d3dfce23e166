"""Detrended macro effects and demeaned micro effects (Nielsen 2025)."""

from collections.abc import Sequence

import numpy as np

from apcinv._utils.arrays import Bools, Floats, Ints
from apcinv.core.designs import AGE, FULL
from apcinv.core.space import EffectSpace
from apcinv.data.labels import SCALES
from apcinv.errors import DataError, check_choice, listing, warn
from apcinv.inference.estimate import Estimate, LinearMap, Measured
from apcinv.inference.threads import one_thread
from apcinv.notes import Note
from apcinv.presenting.curves import Curve, Evaluated, evaluate_each, finish, make_view, stacked
from apcinv.presenting.effects import Effects, Meaning
from apcinv.reparam.absorbed import view_record
from apcinv.reparam.information import information, weak_end_notes
from apcinv.reparam.lattice import own_cells
from apcinv.reparam.trend import Regression
from apcinv.results.coverage import Cells
from apcinv.results.record import Record

_CONVENTIONS = {
    "ends": (
        "Each effect is detrended to start and end at zero",
        "each series of micro effects starts at zero",
    ),
    "mean": (
        "Each effect is detrended to zero mean and zero slope",
        "each series of micro effects has zero mean",
    ),
    "weighted": (
        "Each effect is detrended by a line in which groups with more information weigh more",
        "the repeating pattern that unequal widths leave undetermined is removed too",
    ),
}


@one_thread()
def detrend(fit: object, *, method: str = "ends") -> Effects:
    """Show how each effect bends, with its unidentified line removed.

    On mixed-frequency data `age`, `period` and `cohort` are the macro effects, a whole cycle
    apart. The groups between are `age_micro`, `period_micro` and `cohort_micro`, measured from
    the macro effect of their cycle. The weighted method shows all groups in one curve.

    Parameters
    ----------
    fit : fit
    method : {'ends', 'mean', 'weighted'}
        Start and end at zero, or have zero mean and zero slope over the groups. 'weighted'
        removes the line, and any micro levels, fitted with each group's information as its
        weight. It suits survey rows, whose end groups hold few people.

    Returns
    -------
    Effects
        With two samples also 'first - second'; with more, each 'name - mean'.

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("us_lung_cancer")
    >>> fit = apcinv.APC(lung, "cases", exposure="person_years", sample="sex").fit()
    >>> apcinv.detrend(fit).to_frame()["sample"].unique().tolist()
    ['female', 'male', 'female - male']
    """
    check_choice("method", method, _CONVENTIONS)
    record = view_record(fit)
    samples = own_cells(record)
    is_shared = [_can_share(samples, axis, method) for axis in range(3)]
    everyone = list(range(len(samples)))
    shared = {a: _detrended(record, samples, everyone, a, method) for a in range(3) if is_shared[a]}

    def curves_of(position: int) -> list[Curve]:
        return _in_order(
            [shared.get(a) or _detrended(record, samples, [position], a, method) for a in range(3)]
        )

    def ends_of(position: int, axis: int) -> Ints:
        usable = _in_all(samples if is_shared[axis] else [samples[position]], axis)
        return _cycles(samples[position].space, axis, usable)[2][[0, -1]]

    parts = evaluate_each(record, map(curves_of, everyone))
    notes = weak_end_notes(record, ends_of) if method == "ends" else []
    for note in notes:
        warn(note)
    if len(samples) > 1 and shared:
        parts += _differences(record, _in_order(list(shared.values())))
    if apart := [SCALES[axis] for axis in range(3) if not is_shared[axis]]:
        notes.append(
            Note(
                f"The samples' groups do not line up, so for {listing(apart)} each is detrended "
                "by itself and no difference is given.",
                code="detrended_apart",
            )
        )
    macro, micro = _CONVENTIONS[method]
    convention = macro + (f"; {micro}." if any(own.space.is_mixed for own in samples) else ".")
    compared = record.comparisons()
    view = make_view(record, "detrended effects", parts, notes=notes, comparisons=compared)
    return Effects(convention, view)


def double_differences(fit: object) -> Effects:
    """Each sample's double differences, as a view for the figures."""
    record = view_record(fit)
    mapping = record.canonical.of(FULL, {})
    rows, curves = mapping.matrix.toarray(), []
    for axis, name in enumerate(SCALES):
        chosen = [i for i, parameter in enumerate(mapping.parameters) if parameter.effect == name]
        if chosen:
            times = np.array([mapping.parameters[i].time for i in chosen])
            meaning = Meaning("contrast", axis)
            curves.append(Curve(f"{name} double differences", meaning, rows[chosen], times))
    parts = evaluate_each(record, [curves] * len(record.members))
    view = make_view(record, "double differences", parts, drawn_as="points")
    return Effects("Each double difference stands at its last group.", view)


def _in_all(samples: Sequence[Cells], axis: int) -> Bools:
    return np.all([cells.usable(axis) for cells in samples], axis=0)


def _can_share(samples: Sequence[Cells], axis: int, method: str) -> bool:
    """Whether one line, through the groups that all samples have, detrends each of them."""
    space, common = samples[0].space, _in_all(samples, axis)
    if any(cells.space.nodes[axis].lags != space.nodes[axis].lags for cells in samples):
        return False
    if all((cells.usable(axis) == common).all() for cells in samples):
        return True
    if space.splines[axis]:
        return method == "weighted" or common.sum() > 1
    if common.sum() < 2:
        return False
    if method != "weighted" and len(_anchors(space, axis, common)[2]) < 2:
        return False
    trend, rank = space.trends[axis], np.linalg.matrix_rank
    return all(rank(trend[cells.usable(axis)]) == rank(trend[common]) for cells in samples)


def _detrended(
    record: Record, samples: Sequence[Cells], positions: list[int], axis: int, method: str
) -> list[Curve]:
    """One effect, less the line that serves the samples at these positions."""
    space = samples[positions[0]].space
    if method == "weighted":
        return [_weighted(space, axis, information(record, axis, positions, space))]
    return _curves(space, axis, _in_all([samples[s] for s in positions], axis), method)


def _in_order(by_axis: list[list[Curve]]) -> list[Curve]:
    """The macro effects, then the micro effects."""
    return [own[0] for own in by_axis] + [curve for own in by_axis for curve in own[1:]]


def _differences(record: Record, curves: list[Curve]) -> list[Evaluated]:
    titles, differences = record.titles, _without_rounding(record.estimate, stacked(curves))
    if len(titles) == 2:
        value, se, *more = differences[0]
        return [finish(f"{titles[0]} - {titles[1]}", curves, 2 * value, 2 * se, *more)]
    pairs = zip(record.comparisons(), differences, strict=True)
    return [finish(title, curves, *values) for title, values in pairs]


def _without_rounding(estimate: Estimate, rows: LinearMap) -> list[Measured]:
    """The samples' differences. That of a shared effect is zero, or a figure would draw noise."""
    size = max(np.abs(sample.effects).max() for sample in estimate.samples)
    least, differences = 1e-6 * np.sqrt(estimate.typical_variance), estimate.differences(rows)
    for value, se, *_ in differences:
        is_zero = (np.abs(value) < 1e-11 * size) & (se <= least)
        value[is_zero] = se[is_zero] = 0.0
    return differences


def _weighted(space: EffectSpace, axis: int, weights: Floats) -> Curve:
    if np.count_nonzero(weights) < 2:
        raise DataError(
            f"Detrending needs two {SCALES[axis]} groups with events in every sample. Use "
            "apcinv.regroup, or view samples one by one with fit.sample(name)."
        )
    # Where the micro levels span the line too, as with few waves, no bend is left to show.
    rows = Regression(space, axis, weights, needs_slope=False).residual
    return Curve(SCALES[axis], Meaning("contrast", axis), rows)


def _anchors(space: EffectSpace, axis: int, usable: Bools) -> tuple[int, Ints, Ints]:
    """The length of a cycle, each group's steps from the first anchor, and the anchors."""
    scale = space.grid.scales[axis]
    cycle = int(np.lcm(*space.nodes[axis].lags))
    steps = scale.positions * (-1 if axis == AGE else 1)  # cycles count from the oldest age
    origin = steps[usable].min(initial=np.iinfo(int).max)
    steps = steps - origin
    return cycle, steps, np.flatnonzero((steps % cycle == 0) & usable)


def _cycles(space: EffectSpace, axis: int, usable: Bools) -> tuple[int, Ints, Ints]:
    """As `_anchors`, where there are enough for a line."""
    scale, (cycle, steps, anchors) = space.grid.scales[axis], _anchors(space, axis, usable)
    if len(anchors) < 2:
        raise DataError(
            f"Detrending needs two {scale.name} groups, a cycle of {cycle} apart, with events in "
            'every sample. Use method="weighted" or apcinv.regroup, or view samples one by one '
            "with fit.sample(name)."
        )
    return cycle, steps, anchors


def _curves(space: EffectSpace, axis: int, usable: Bools, method: str) -> list[Curve]:
    scale, effect = space.grid.scales[axis], space.rows(axis)
    cycle, steps, anchors = _cycles(space, axis, usable)
    is_macro = steps % cycle == 0
    if method == "ends":
        anchors = anchors[[0, -1]]
    line = np.column_stack([np.ones(len(scale)), scale.times - scale.times[anchors].mean()])
    macro = effect - line @ np.linalg.pinv(line[anchors]) @ effect[anchors]
    curves = [Curve(scale.name, Meaning("contrast", axis), macro[is_macro], scale.times[is_macro])]
    if cycle > 1:
        micro = _micro(effect, steps, cycle, usable, method)[~is_macro]
        meaning = Meaning("contrast", axis)
        curves.append(Curve(f"{scale.name}_micro", meaning, micro, scale.times[~is_macro]))
    return curves


def _micro(effect: Floats, steps: Ints, cycle: int, usable: Bools, method: str) -> Floats:
    """Compare the rise since a micro level's first group with that of the macro effect."""
    group_at = {step: group for group, step in enumerate(steps.tolist())}
    rows = np.full(effect.shape, np.nan)
    for residue in range(1, cycle):
        series = [g for g in np.argsort(steps) if steps[g] % cycle == residue]
        first, known = next((g for g in series if usable[g]), None), []
        if first is None:
            continue
        for group in series:
            partner = group_at.get(steps[group] - steps[first])
            if partner is not None:
                rise = effect[group] - effect[first]
                rows[group] = rise - (effect[partner] - effect[group_at[0]])
                if usable[group] and usable[partner]:
                    known.append(group)
        if method == "mean":
            rows[series] -= rows[known].mean(axis=0)
    return rows

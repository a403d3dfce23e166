"""A sample's own lattice of ages, periods and cohorts, which may be coarser than the grid."""

from dataclasses import replace
from math import gcd

import numpy as np

from apcinv._utils.arrays import Floats, Ints
from apcinv.core.space import EffectSpace
from apcinv.errors import listing
from apcinv.notes import Note
from apcinv.results.coverage import Cells
from apcinv.results.record import Record


def own_cells(record: Record) -> list[Cells]:
    """Each sample's cells, in a space with the repeating levels that the fit leaves open for it.

    A sample that misses every second wave has levels of its own, unless an effect that it shares
    with other samples settles them.
    """
    if len(record.observations.samples) == 1:
        return record.cells
    found = []
    for position, cells in enumerate(record.cells):
        own = on_lattice(record.space, observed(record, position))
        if own is not record.space:
            sample = record.estimate.samples[position]
            null = np.hstack([sample.own_null, sample.shared_null])
            if _open_levels(own, cells, null) > _open_levels(record.space, cells, null):
                cells = replace(cells, space=own)
        found.append(cells)
    return found


def observed(record: Record, position: int) -> Ints:
    """The groups of a sample's rows (3 by rows), whether or not their fit is finite."""
    each = [fit.observations for fit in record.imputations or [record]]
    return np.hstack(
        [own.grid.index[:, own.samples.rows[record.members[position]]] for own in each]
    )


def on_lattice(space: EffectSpace, index: Ints) -> EffectSpace:
    """The same effects vector, with the repeating levels and the gauge of these cells alone.

    With widths u and v on two scales, a pattern that repeats after lcm(u, v) passes between the
    third scale and the first. Lags count the grid's steps, so they need not be coprime.
    """
    grid = space.grid
    if grid.divisor is None:
        return space
    units = [round((scale.step or 0) / grid.divisor) for scale in grid.scales]
    strides = [
        int(np.gcd.reduce(np.diff(scale.positions[np.bincount(groups, minlength=len(scale)) > 0])))
        for scale, groups in zip(grid.scales, index, strict=True)
    ]
    if max(strides) == 1 or min(strides) == 0:
        return space
    widths = [unit * stride for unit, stride in zip(units, strides, strict=True)]
    scales = []
    for axis, scale in enumerate(grid.scales):
        counts = [w // gcd(w, widths[axis]) for other, w in enumerate(widths) if other != axis]
        first, second = (1 if count == 1 else count * strides[axis] for count in counts)
        scales.append(replace(scale, lags=(first, second)))
    return replace(space, grid=replace(grid, scales=(scales[0], scales[1], scales[2]), index=index))


def _open_levels(space: EffectSpace, cells: Cells, null: Floats) -> int:
    """How many of the space's trends the null vectors span, over the groups of these cells."""
    count, null = 0, null / (np.abs(null).max(initial=0) or 1.0)
    for axis in range(3):
        if not space.splines[axis]:
            usable = cells.usable(axis)
            trend, loose = space.trends[axis][usable], null[space.slices[axis]][usable]
            count += _rank(trend) + _rank(loose) - _rank(np.hstack([trend, loose]))
    return count


def _rank(matrix: Floats) -> int:
    return int(np.linalg.matrix_rank(matrix, tol=1e-7)) if matrix.size else 0


def mixed_notes(record: Record) -> list[Note]:
    """For a view that settles one linear trend: the samples that have repeating levels as well."""
    pairs = zip(record.titles, own_cells(record), strict=True)
    mixed = [title for title, cells in pairs if cells.space.is_mixed]
    text = (
        f"The effects of {listing(mixed)} are blank: ages and periods are unequally far apart "
        "there, which leaves repeating levels open as well as the trend."
    )
    return [Note(text, code="mixed_sample")] if mixed else []

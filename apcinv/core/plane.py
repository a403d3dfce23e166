"""The level and slopes: contrasts of the predictor at a few cells near one anchor.

Counting ages g down and periods h up from the anchor, for widths G and H::

    level = mu(0, 0),
    age-cohort slopes    = mu(g, 0) - mu(0, 0),    g = 1, ..., H,
    period-cohort slopes = mu(0, h) - mu(0, 0),    h = 1, ..., G.

The last of each kind is the macro slope, and the others set micro levels. See Nielsen (2025),
equations 12 to 14 and 34 to 36. Wide cohorts add slopes along a cohort.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice

import numpy as np

from apcinv._utils.arrays import Bools, Floats
from apcinv._utils.cache import frozen
from apcinv.core.designs import AGE, COHORT, PERIOD
from apcinv.core.space import EffectSpace
from apcinv.errors import DataError

# Each kind of slope holds one scale fixed, and moves (age, period, cohort) with these signs.
_MOVES = {
    "age_cohort_slope": (PERIOD, (-1, 0, 1)),
    "period_cohort_slope": (AGE, (0, 1, 1)),
    "age_period_slope": (COHORT, (1, 1, 0)),
}
_MAX_TRIES = 500
UNMOVED = 1e-6  # a smaller change of a cell is rounding error


@dataclass(frozen=True)
class PlaneSlope:
    """The contrast weight * (mu(cell) - mu(anchor)); `cell` is (age, period, cohort).

    `is_macro` marks the step that spans a whole cycle of micro levels.
    """

    effect: str
    cell: Floats
    weight: float
    is_macro: bool


@dataclass(frozen=True)
class Plane:
    """An anchor cell (three times) and the slopes from it."""

    anchor: Floats
    slopes: tuple[PlaneSlope, ...]

    @cached_property
    def cells(self) -> Floats:
        return frozen(np.array([self.anchor, *(slope.cell for slope in self.slopes)]))


def find_plane(space: EffectSpace) -> Plane:
    """Anchor at the oldest age in the first period or, failing that, at another corner."""
    cells = space.grid.cell_times
    if (plane := _first_plane(space, _candidates(cells), None)) is None:
        raise DataError(
            "Too few groups: no cell has enough neighbours in age and in period to give the slopes "
            "of the linear plane. Add data, or make the widths equal."
        )
    return plane


def determined_plane(space: EffectSpace, usual: Plane, loose: Floats) -> Plane:
    """The estimable plane nearest to the usual one; failing that, the usual one.

    `loose`, of shape (effects,), is a generic null vector of the design: a cell is estimable if its
    predictor is zero there.
    """
    cells = space.grid.cell_times
    candidates = _candidates(cells[_is_estimable(space, cells, loose)])
    if _is_estimable(space, usual.cells, loose)[0]:
        candidates = chain([(usual.anchor, 1), (usual.anchor, -1)], candidates)
    return _first_plane(space, islice(candidates, _MAX_TRIES), loose) or usual


def _is_estimable(space: EffectSpace, cells: Floats, loose: Floats) -> Bools:
    return np.abs(space.at_times(loose, cells.T)) < UNMOVED


def _first_plane(
    space: EffectSpace, candidates: Iterator[tuple[Floats, int]], loose: Floats | None
) -> Plane | None:
    for anchor, direction in candidates:
        kinds = [_slopes(space, anchor, effect, direction, loose) for effect in _MOVES]
        if all(slopes is not None for slopes in kinds):
            return Plane(anchor, tuple(slope for slopes in kinds for slope in slopes or ()))
    return None


def _candidates(cells: Floats) -> Iterator[tuple[Floats, int]]:
    corners = [(cells[0], 1), (cells[-1], -1)] if len(cells) else []
    return chain(corners, ((cell, direction) for direction in (1, -1) for cell in cells))


def _slopes(
    space: EffectSpace, anchor: Floats, effect: str, direction: int, loose: Floats | None
) -> list[PlaneSlope] | None:
    """One slope for each micro level, to the nearest cell that has it; None if one has none."""
    fixed, signs = _MOVES[effect]
    axis = AGE if fixed == PERIOD else PERIOD
    moving, lags = space.grid.scales[axis], space.nodes[axis].lags
    cycle, other_lag = reversed(lags) if fixed == COHORT else lags
    distances = np.sort((moving.times - anchor[axis]) * signs[axis] * direction)
    distances = distances[distances > 0]
    cells = anchor + direction * distances[:, None] * np.array(signs)
    exists = np.ones(len(cells), dtype=bool)
    for other, scale in enumerate(space.grid.scales):
        exists &= space.splines[other] is not None or scale.find(cells[:, other]) >= 0
    if loose is not None:
        exists[exists] = _is_estimable(space, cells[exists], loose)

    # A micro level that no group has needs no parameter.
    needed = len(np.unique(moving.positions % cycle)) - (fixed == COHORT)
    # Slopes are per cycle of the grid; with splines, per unit of time.
    length = 1.0 if any(space.splines) else (moving.step or 1.0) * cycle * other_lag
    slopes: dict[int, PlaneSlope] = {}
    for distance, cell in zip(distances[exists].tolist(), cells[exists], strict=True):
        if len(slopes) == needed:
            break
        residue = round(distance / (moving.step or 1.0)) % cycle
        # The two other macro slopes already give the one along a cohort.
        if residue not in slopes and (residue or fixed != COHORT):
            weight = direction / (1 if residue else round(distance / length, 12))
            slopes[residue] = PlaneSlope(effect, cell, weight, is_macro=not residue)
    return list(slopes.values()) if len(slopes) == needed else None

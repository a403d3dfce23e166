"""A design for each sample column: what may vary over which combinations of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from operator import and_

import numpy as np

from apcinv._utils.arrays import Floats, Ints
from apcinv.core.designs import Design
from apcinv.core.series import Series
from apcinv.core.space import Bases, EffectSpace
from apcinv.samples.split import Samples, is_within


@dataclass(frozen=True, eq=False)
class Component:
    """Bases with one set of coefficients for each group. `groups` has each sample's."""

    groups: Ints
    bases: Bases

    def width(self, space: EffectSpace) -> int:
        """Of one group's coefficients."""
        return sum(len(space.nodes[a]) if b is None else b.shape[1] for a, b in self.bases.items())


def components(
    space: EffectSpace,
    samples: Samples,
    common: Design,
    by_column: Sequence[Design],
    series: Mapping[str, Series],
) -> list[Component]:
    """Write theta_s as a sum over sets J of sample columns of B_J a[J, group of s in J].

    B_J spans the intersection of the common design and the designs of the columns in J, so the
    terms are the main effects and interactions of a factorial layout.
    """
    found = []
    for count in range(len(by_column), -1, -1):
        for places in combinations(range(len(by_column)), count):
            designs = [common, *(by_column[place] for place in places)]
            if bases := _held_by_all(space, designs, series):
                found.append(Component(samples.groups(places), bases))
    # Leave out what a finer grouping has already, which keeps the shared part narrow.
    kept: list[Component] = []
    for component in sorted(found, key=lambda each: -each.groups.max()):
        finer = [each.bases for each in kept if is_within(each.groups, component.groups)]
        bases = {
            axis: basis
            for axis, basis in component.bases.items()
            if not any(axis in other and _holds(other[axis], basis) for other in finer)
        }
        if bases:
            kept.append(replace(component, bases=bases))
    return kept


def best_blocks(space: EffectSpace, parts: Sequence[Component]) -> tuple[Ints, int, int]:
    """Each sample's block; and the widest block's own coefficients, and the shared ones.

    What varies only within blocks is eliminated block by block, so the cost is linear in them.
    """

    def widths(homes: Ints) -> tuple[Ints, int, int]:
        own, shared = np.zeros(homes.max() + 1, dtype=int), 0
        for part in parts:
            if is_within(part.groups, homes):
                first = np.unique(part.groups, return_index=True)[1]
                own += np.bincount(homes[first]) * part.width(space)
            else:
                shared += int(part.groups.max() + 1) * part.width(space)
        return homes, int(own.max()), shared

    def cost(choice: tuple[Ints, int, int]) -> int:
        homes, own, shared = choice
        return int(homes.max() + 1) * (own + shared) ** 2 * (own + 10) + shared**3

    return min((widths(part.groups) for part in parts), key=cost)


def _held_by_all(space: EffectSpace, designs: list[Design], series: Mapping[str, Series]) -> Bases:
    held = reduce(and_, designs)
    lone = sorted({min(design.trends) for design in designs if len(design.trends) == 1})
    if len(lone) != 2 or not all(design.trends for design in designs):
        return space.bases(held, series)
    # Functions of two different scales have in common only the micro levels that those can trade.
    axis, partner = lone
    scale = space.nodes[axis]
    lag = scale.lags[[other for other in (2, 1, 0) if other != axis].index(partner)]
    levels = scale.positions % lag if lag > 1 else np.zeros(len(scale))
    return {axis: 1.0 * (levels[:, None] == np.unique(levels))}


def _holds(outer: Floats | None, inner: Floats | None) -> bool:
    return outer is None or (inner is not None and np.array_equal(outer, inner))

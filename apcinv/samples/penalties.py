"""Penalised effects: a smooth common part, and smooth deviations of the samples from it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from apcinv._utils.arrays import Floats
from apcinv.core.roughness import roughness
from apcinv.core.space import Bases, EffectSpace
from apcinv.samples.restriction import Restriction, Structure, arrange


class PenalisedTerm(NamedTuple):
    """One effect's bends, at `span` among the own or the shared coefficients."""

    axis: int
    is_difference: bool
    is_own: bool
    span: slice
    sizes: Floats  # each coefficient's roughness
    free: int  # how many coefficients it has, over all samples


def arrange_penalised(
    space: EffectSpace, restriction: Restriction, n_samples: int, axes: frozenset[int]
) -> tuple[Structure, list[PenalisedTerm]]:
    """Sample s has the bends m + d[s] on each of these `axes`, where the d[s] sum to zero.

    The common design says which m there are, and the difference design which d. Their levels,
    slopes and series are arranged as without a penalty.
    """
    common, difference = restriction.common, restriction.difference
    lines = replace(
        restriction,
        common=replace(common, free=common.free - axes),
        difference=replace(difference, free=difference.free - axes),
    )
    plain = arrange(space, lines, n_samples)
    if n_samples == 1:
        own, terms, _ = _with_bends(space, plain.own[0], common.free & axes)
        return Structure([own], {}), terms
    shared, terms, _ = _with_bends(space, plain.shared, common.free & axes)
    own, deviations, is_bend = _with_bends(space, plain.own[0], difference.free & axes)
    terms = [term._replace(is_own=False) for term in terms]
    terms += [t._replace(is_difference=True, free=t.free * (n_samples - 1)) for t in deviations]
    unit = np.eye(len(is_bend))
    others = unit[:0] if plain.constraint is None else plain.constraint @ unit[~is_bend]
    constraint = np.vstack([unit[is_bend], others])
    return Structure([own] * n_samples, shared, constraint if len(constraint) else None), terms


def _with_bends(
    space: EffectSpace, bases: Bases, axes: frozenset[int]
) -> tuple[Bases, list[PenalisedTerm], Floats]:
    """The bases with those axes' bends added, their terms, and which columns they are."""
    widened, terms, is_bend = dict(bases), [], []
    for axis in [*bases, *sorted(axes - {*bases})]:
        nodes = space.nodes[axis].times
        given = bases.get(axis, np.zeros((len(nodes), 0)))
        is_bend += [False] * (len(nodes) if given is None else given.shape[1])
        if axis in axes and len(nodes) > 2:
            assert given is not None
            step = space.grid.scales[axis].step if space.has_groups(axis) else None
            basis, sizes = roughness(nodes, step)
            widened[axis], span = (
                np.hstack([given, basis]),
                slice(len(is_bend), len(is_bend) + len(sizes)),
            )
            terms.append(PenalisedTerm(axis, False, True, span, sizes, len(sizes)))
            is_bend += [True] * len(sizes)
    return widened, terms, np.array(is_bend, dtype=bool)

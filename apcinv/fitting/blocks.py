"""The solver's terms for effects, and its blocks where each holds a group of samples."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from apcinv._utils.arrays import Floats, Ints
from apcinv.core.space import Bases, EffectSpace
from apcinv.fitting.limits import check_groupings
from apcinv.inference.solving.block import Block
from apcinv.inference.solving.system import Problem
from apcinv.inference.solving.terms import Layout, Term
from apcinv.rows.observations import Observations
from apcinv.samples.groupings import best_blocks, components
from apcinv.samples.restriction import Restriction
from apcinv.samples.split import is_within


@dataclass(frozen=True, eq=False)
class EffectTerm(Term):
    """A term that knows its `place` in the effects vector, and its basis there.

    No basis `on_nodes` is one column a node. If the term is repeated for several groups of
    samples, `copies` says which of the `count` each sample has.
    """

    place: slice | Ints = field(default_factory=lambda: slice(0))
    on_nodes: Floats | None = None
    copies: Mapping[int, int] | None = None
    count: int = 1

    def effects(self, sample: int, coefficients: Floats) -> Floats:
        if self.copies is not None:
            coefficients = np.split(coefficients, self.count)[self.copies[sample]]
        return coefficients if self.on_nodes is None else self.on_nodes @ coefficients


def effect_terms(space: EffectSpace, bases: Bases) -> tuple[EffectTerm, ...]:
    return tuple(
        EffectTerm(a, space.basis_at_groups(a, b), space.slices[a], b) for a, b in bases.items()
    )


def with_thresholds(problem: Problem, place: slice) -> Problem:
    """Add the thresholds that have this place in the effects vector, which all samples share."""
    count = place.stop - place.start
    blocks = [
        replace(b, shared=(*b.shared, EffectTerm(None, np.zeros((b.layout.n_rows, count)), place)))
        for b in problem.blocks
    ]
    if (constraint := problem.constraint) is not None:
        constraint = constraint._replace(shared=np.pad(constraint.shared, [(0, count), (0, 0)]))
    return replace(problem, blocks=blocks, constraint=constraint, remainder=np.eye(count))


def grouped_problem(
    observations: Observations, space: EffectSpace, restriction: Restriction, with_covariates: bool
) -> Problem:
    """The design of crossed groupings. A term is a scale interacted with groups of samples."""
    samples, index = observations.samples, observations.grid.index
    parts = components(
        space, samples, restriction.common, restriction.by_column, restriction.series
    )
    homes, *widths = best_blocks(space, parts)
    check_groupings(len(samples), int(homes.max()) + 1, space.size, sum(widths))
    is_own, blocks = [is_within(part.groups, homes) for part in parts], []
    for members in np.split(np.argsort(homes, kind="stable"), np.cumsum(np.bincount(homes))[:-1]):
        rows = np.concatenate([samples.rows[s] for s in members])
        by_row = np.repeat(np.arange(len(members)), [len(samples.rows[s]) for s in members])
        axes: list[Ints] = []
        sizes = []
        terms: dict[bool, list[Term]] = {True: [], False: []}
        for part, own in zip(parts, is_own, strict=True):
            groups = part.groups[members]
            groups = np.unique(groups, return_inverse=True)[1] if own else groups
            count = int((groups if own else part.groups).max()) + 1
            copies = dict(zip(members.tolist(), groups.tolist(), strict=True))
            for axis, on_nodes in part.bases.items():
                basis = space.basis_at_groups(axis, on_nodes)
                basis = None if basis is None else np.kron(np.eye(count), basis)
                place, size = space.slices[axis], len(space.grid.scales[axis])
                terms[own].append(EffectTerm(len(axes), basis, place, on_nodes, copies, count))
                axes.append(groups[by_row] * size + index[axis, rows])
                sizes.append(count * size)
        if with_covariates and (covariates := observations.covariates):
            places, differs = np.arange(space.size)[space.columns], covariates.differs
            if differs.any():
                spread = (
                    np.eye(len(members))[by_row, :, None]
                    * covariates.values[rows][:, None, differs]
                )
                copies = {sample: copy for copy, sample in enumerate(members.tolist())}
                values = spread.reshape(len(rows), -1)
                terms[True].append(
                    EffectTerm(None, values, places[differs], None, copies, len(copies))
                )
            if not differs.all():
                terms[False].append(
                    EffectTerm(None, covariates.values[rows][:, ~differs], places[~differs])
                )
        layout = Layout(np.array(axes), tuple(sizes))
        blocks.append(Block(rows, layout, tuple(terms[True]), tuple(terms[False])))
    return Problem(blocks, homes=tuple(homes.tolist()) if len(blocks) < len(samples) else ())

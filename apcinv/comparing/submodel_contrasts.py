"""Write a submodel as linear restrictions on a larger fit, for a Wald test."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from apcinv._utils.arrays import Floats
from apcinv.fitting.fitter import Fitter
from apcinv.inference.solving.block import Block
from apcinv.inference.solving.cholesky import Cholesky
from apcinv.inference.solving.terms import Layout, Term
from apcinv.samples.joint_basis import joint_basis
from apcinv.samples.restriction import Restriction


def submodel_contrasts(big: Fitter, small: Fitter, restriction: Restriction) -> list[Floats]:
    """For each sample, rows on the big fit's effects whose sum vanishes on the small model."""
    rows = _complement(_allowed_effects(big, small, restriction))
    return np.split(rows, len(big.layouts), axis=1)


def _allowed_effects(big: Fitter, small: Fitter, restriction: Restriction) -> Floats:
    """Columns that span the small model, over the big one's effects vectors end to end."""
    basis = joint_basis(small.space, restriction, small.observations.samples)
    if big is small:
        return np.hstack([basis, linalg.block_diag(*[big.space.gauge] * len(big.layouts))])
    # The two may differ in groups, samples, knots or covariates. Only their rows are the same.
    by_sample, theirs = np.split(basis, len(small.layouts)), small.effect_blocks()
    images, nulls = [], []
    for block in big.effect_blocks():
        gram = block.layout.gram(block.own, block.own, np.ones(block.layout.n_rows))
        cholesky = Cholesky.pivoted(gram, gram.diagonal())
        owners = np.unique(small.observations.samples.codes[block.rows])
        crosses = [_cross(block, theirs[s], len(big.response.y)) @ by_sample[s] for s in owners]
        images.append(cholesky.back(cholesky.forward(np.sum(crosses, axis=0))))
        nulls.append(cholesky.null_space(gram))
    return np.hstack([np.vstack(images), linalg.block_diag(*nulls)])


def _cross(first: Block, second: Block, n_rows: int) -> Floats:
    """The product of two designs, over the rows that both have."""
    everything = np.arange(n_rows)
    _, ours, theirs = np.intersect1d(everything[first.rows], everything[second.rows], True, True)
    index = np.vstack([first.layout.index[:, ours], second.layout.index[:, theirs]])
    layout = Layout(index, first.layout.sizes + second.layout.sizes)
    left, right = _moved(first.own, ours, 0), _moved(second.own, theirs, len(first.layout.sizes))
    return layout.gram(left, right, np.ones(len(ours)))


def _moved(terms: Sequence[Term], rows: Floats, shift: int) -> list[Term]:
    return [
        Term(None, term.basis[rows])
        if term.axis is None and term.basis is not None
        else replace(term, axis=(term.axis or 0) + shift)
        for term in terms
    ]


def _complement(columns: Floats) -> Floats:
    """Orthonormal rows that annihilate the columns."""
    lengths = np.linalg.norm(columns, axis=0)
    return linalg.null_space((columns / np.where(lengths > 1e-9, lengths, np.inf)).T, 1e-9).T

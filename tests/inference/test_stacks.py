"""Blocks of one design are worked on together, and give what a dense design gives."""

import numpy as np
import pytest

from apcinv.inference.families import FAMILIES, Response
from apcinv.inference.solving.block import Block
from apcinv.inference.solving.solver import solve
from apcinv.inference.solving.system import Problem
from apcinv.inference.solving.terms import Layout, Term


@pytest.mark.parametrize("cut", range(5))
def test_stacks_of_interleaved_samples_match_dense_least_squares(cut):
    rng, n, count = np.random.default_rng(cut), 60, 5
    layout = Layout(rng.integers(0, [[200], [4], [5]], (3, n)), (200, 4, 5))
    terms = (
        Term(1, rng.normal(size=(4, 2)), factor=rng.normal(size=n)),
        Term(2),
        Term(1),
        Term(0, rng.normal(size=(200, 3))),
    )
    problem = Problem(
        [
            Block(np.arange(s, n * count, count), layout, terms[:cut], terms[cut:])
            for s in range(count)
        ]
    )
    assert [len(problem.blocks[places]) for places, _, _ in problem.stacks] == [count]
    columns = []
    for place, term in enumerate(terms):
        basis = np.eye(layout.sizes[term.axis]) if term.basis is None else term.basis
        rows = basis[layout.index[term.axis]] * (1 if term.factor is None else term.factor[:, None])
        columns.append(np.kron(rows, np.eye(count) if place < cut else np.ones((count, 1))))
    design, y, weights = (
        np.hstack(columns),
        rng.normal(size=n * count),
        rng.uniform(1, 3, n * count),
    )
    root = np.sqrt(weights)
    expected = design @ np.linalg.lstsq(design * root[:, None], y * root, rcond=1e-10)[0]
    fit = solve(problem, Response(FAMILIES["gaussian"], y, np.ones(n * count), weights))
    np.testing.assert_allclose(fit.predictor, expected, atol=1e-9)

"""The banded factors of the Gaussian approximation equal dense algebra."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from apcinv.inference.families import FAMILIES, Response
from apcinv.inference.mcmc import latent


def approximation(long, dense, order, rng):
    """A walk that follows an intercept, and other values with a precision of their own."""
    cells, size = 40, long + dense
    design = rng.normal(size=(cells, size))
    design[:, 1 : long + 1] = np.eye(long)[np.arange(cells) % long]
    ones, unit = np.ones(cells), np.eye(size)
    model = latent.LatentModel(
        Response(FAMILIES["poisson"], rng.poisson(3, cells) * ones, ones, ones),
        sparse.csr_array(design),
        [np.diff(unit[1 : long + 1], order, axis=0), np.delete(unit, np.s_[1 : long + 1], axis=0)],
        np.ones(2),
        np.ones(2),
        slice(1, long + 1),
    )
    return latent.Approximation.around(model, rng.normal(1, 0.3, (1, cells)))


@given(
    st.integers(1, 9),
    st.integers(1, 4),
    st.sampled_from([1, 2]),
    st.sampled_from([1, 700, 10**6]),
    st.integers(0, 99),
)
def test_mode_and_marginal_are_the_dense_ones_in_any_batch(long, dense, order, batch, seed):
    rng = np.random.default_rng(seed)
    made, logs = approximation(long, dense, order, rng), rng.normal(size=(5, 2, 2))
    model, design = made.model, made.model.design.toarray()
    pull = design.T @ (made.slope + made.curvature * made.centre)
    with patch.object(latent, "_BATCH_VALUES", batch):
        gaussians = list(made.each_given(logs))
    for chains, gaussian in zip(logs, gaussians, strict=True):
        modes, _ = made.field(gaussian, np.zeros_like(gaussian.mean))
        for own, mode, marginal in zip(chains, modes, gaussian.log_marginal, strict=True):
            precision, wanted = design.T * made.curvature @ design, model.log_prior(own)
            for log, rows in zip(own, model.differences, strict=True):
                precision += np.exp(log) * rows.T @ rows
                wanted += log * len(rows) / 2
            assert mode == pytest.approx(np.linalg.solve(precision, pull))
            wanted += (pull @ mode - np.linalg.slogdet(precision)[1]) / 2
            assert marginal == pytest.approx(wanted)


def test_a_precision_without_a_factor_does_not_spoil_the_others():
    made = approximation(8, 3, 1, np.random.default_rng(0))
    # The walk's first value curves the wrong way, which only a strong prior makes up for.
    made = replace(made, curvature=made.curvature * np.where(np.arange(40) % 8, 1, -1))
    logs = np.array([[8.0, 8.0], [-8.0, -8.0], [7.0, 9.0]])
    with np.errstate(all="ignore"):
        together = made.given(logs).log_marginal
    assert together[1] == -np.inf and np.isfinite(together[::2]).all()
    assert together[::2] == pytest.approx(made.given(logs[::2]).log_marginal)

"""A smoothed fit's covariance under a sandwich, against its formula in dense algebra."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import apcinv
from tests.support import dummies, quietly

DESIGN = {"survey_weights": "w", "cluster": "psu", "strata": "stratum"}


def survey(family, n=900):
    rng = np.random.default_rng(1)
    age, period, group, psu = rng.integers(0, [7, 6, 2, 60], (n, 4)).T
    mean = np.sin(age) + np.cos(period) * group + np.sin((period - age) / 2)
    mean += rng.normal(0, 0.4, 60)[psu]
    y = rng.normal(mean, 1 + age / 5) if family == "gaussian" else rng.binomial(1, expit(mean))
    data = pd.DataFrame({"age": age, "period": period, "group": group, "psu": psu, "y": y})
    return data.assign(stratum=psu // 4, w=rng.uniform(10, 50, n))


def regressors(data, samples):
    """The plane and double sums, whose coefficients are second differences; each term's penalty."""
    times = [data.age, data.period, data.period - data.age]
    parts = [np.column_stack([np.ones(len(data)), data.age, data.period])]
    parts += [(t.to_numpy()[:, None] - np.unique(t)[1:-1]).clip(min=0) for t in times]
    term = np.repeat(range(4), [part.shape[1] for part in parts])
    x, sizes = np.hstack(parts), np.eye(4)[1:, term]
    if samples == 1:
        return x, sizes
    # The two samples' deviations are d and -d, so that d is penalised twice.
    sign = 2 * data.group.to_numpy()[:, None] - 1
    return np.hstack([x, sign * x]), np.kron(np.diag([1, 2]), sizes)


def penalised(x, y, weights, ridge, family):
    """The coefficients, inv(X'WX + P), the residual df, the scale and the rows' scores."""
    beta = np.zeros(x.shape[1])
    for _ in range(2 if family == "gaussian" else 8):
        mean = x @ beta if family == "gaussian" else expit(x @ beta)
        working = weights if family == "gaussian" else weights * mean * (1 - mean)
        bread, scores = np.linalg.inv(x.T * working @ x + np.diag(ridge)), weights * (y - mean)
        beta = beta + bread @ (scores @ x - ridge * beta)
    df_resid = len(y) - len(beta) + ridge @ np.diag(bread)
    scale = scores @ (y - mean) / df_resid if family == "gaussian" else 1
    return beta, bread, df_resid, scale, scores[:, None] * x


@pytest.mark.parametrize(
    ("family", "samples", "cov_type"),
    [("gaussian", 1, "HC1"), ("gaussian", 2, "design"), ("binomial", 1, "design")],
)
def test_the_errors_add_the_bias_and_the_cautious_fits_shift(family, samples, cov_type):
    data = survey(family)
    options = (DESIGN if cov_type == "design" else {}) | (
        {"sample": "group"} if samples > 1 else {}
    )
    with quietly():
        fit = apcinv.APC(data, "y", family=family, smooth=True, **options).fit(cov_type=cov_type)
        found = fit.predict_limits(data)
    (x, sizes), y = regressors(data, samples), data.y.to_numpy()
    weights = (data.w / data.w.mean()).to_numpy() if cov_type == "design" else np.ones(len(y))
    amounts = fit.smoothing["lambda"].to_numpy()
    beta, _, df_resid, _, scores = penalised(x, y, weights, amounts @ sizes, family)

    amounts = np.ones(len(sizes))
    for _ in range(60):
        cautious, bread, _, scale, _ = penalised(x, y, weights, amounts @ sizes, family)
        edfs = (sizes > 0).sum(axis=1) - amounts * (sizes @ np.diag(bread))
        amounts *= edfs / (amounts * (sizes @ cautious**2) / scale + 1)

    if cov_type == "design":
        totals = (dummies(data.psu).T @ scores).reshape(15, 4, -1)
        meat = sum(4 * np.cov(stratum.T) for stratum in totals)
    else:
        meat = scores.T @ scores * len(y) / df_resid
    covariance = bread @ (meat + scale * np.diag(amounts @ sizes)) @ bread
    errors = np.sqrt(np.sum(x @ covariance * x, axis=1) + (x @ (beta - cautious)) ** 2)
    mean = x @ beta if family == "gaussian" else expit(x @ beta)
    assert_allclose(found.estimate, mean, atol=1e-6)
    assert_allclose(
        found.se, errors * (1 if family == "gaussian" else mean * (1 - mean)), rtol=1e-3
    )

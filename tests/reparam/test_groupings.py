"""Views of a fit with a design for each sample column, against a dense regression."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg

import apcinv
from tests.benchmarks.measure import mortality

VIEWS = [
    apcinv.detrend,
    lambda fit: apcinv.drifts(fit, reference=(0, 0)),
    apcinv.intrinsic,
    lambda fit: apcinv.heuristic(fit, age=2, period=1902, delta=0.0),
    lambda fit: apcinv.carstensen(fit, weights="exposure", ref_cohort=1900),
]


def model(data):
    return apcinv.APC(data, "cases", exposure="exposure", sample=["country", "sex"])


def shown(view):
    return view.to_frame().query("effect != 'marginal_drift'")  # that one is from another fit


@pytest.fixture(scope="module")
def data():
    rows = mortality(4, 4, 3)  # the second country lacks one sex
    return rows.assign(country=rows["sample"] // 2, sex=rows.pop("sample") % 2)


def test_views_and_forecasts_match_the_dense_regression(data):
    def dummies(*columns):
        return pd.get_dummies(pd.Series(list(zip(*columns, strict=True)))).to_numpy(float)

    country, sex, age, period = data.country, data.sex, data.age, data.period - 1900
    slopes = dummies(country, sex) * period.to_numpy()[:, None]
    effects = dummies(country, sex, age), dummies(country, period), dummies(sex, period - age)
    design = linalg.orth(np.hstack([slopes, *effects]))
    dense = sm.GLM(data.cases, design, sm.families.Poisson(), exposure=data.exposure).fit(tol=1e-12)
    # Views are linear in the log rates, so unrestricted fits to exact rates give their errors.
    steps = np.vstack([0 * age, (design @ np.linalg.cholesky(dense.cov_params())).T])
    exact = [model(data.assign(cases=dense.fittedvalues * np.exp(step))).fit() for step in steps]
    fit = model(data).fit(difference={"sex": "AC", "country": "AP"})
    for view in VIEWS:
        centre, *moved = (shown(view(each)).estimate.to_numpy() for each in exact)
        frame = shown(view(fit))
        assert frame.estimate.to_numpy() == pytest.approx(centre, abs=1e-7)
        assert frame.se.to_numpy() == pytest.approx(linalg.norm(moved - centre, axis=0), abs=1e-7)

    # So is a forecast's log rate.
    centre, *moved = (np.log(apcinv.forecast(each, 2).to_frame().estimate.array) for each in exact)
    future = apcinv.forecast(fit, 2).to_frame()
    assert np.log(future.estimate.to_numpy()) == pytest.approx(np.array(centre), abs=1e-7)
    errors = linalg.norm(np.array(moved) - np.array(centre), axis=0)
    assert (future.se_estimation / future.estimate).to_numpy() == pytest.approx(errors, abs=1e-7)


def test_a_shared_effect_differs_by_exactly_zero(data):
    frame = apcinv.detrend(model(data).fit(difference={"sex": "AC", "country": "AC"})).to_frame()
    rows = frame[frame["sample"].astype(str).str.endswith("mean") & (frame.effect == "period")]
    assert len(rows) == 12 and not rows[["estimate", "se"]].to_numpy().any()

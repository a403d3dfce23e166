"""Whichever of two outcomes is called the event, the model and its views are the same."""

import warnings

import numpy as np
import pandas as pd
from hypothesis import example, given, settings
from hypothesis import strategies as st

import apcinv

SPLINES = apcinv.Splines(age=3, period=3, cohort=4)
VIEWS = (
    apcinv.carstensen,
    lambda fit: apcinv.carstensen(fit, "APC"),
    lambda fit: apcinv.carstensen(fit, "Ad-C-P"),
    apcinv.detrend,
    apcinv.drifts,
)


def answers(seed, has_trials, is_tie):
    rng, rows = np.random.default_rng(seed), np.arange(500)
    data = pd.DataFrame({"age": 30 + rows % 5, "period": 2000 + rows // 5 % 5})
    data["n"] = rng.integers(1, 9, 500) if has_trials else 1
    data["y"] = rng.binomial(data.n, 0.25 + 0.1 * (rows % 5) + rng.uniform(0, 0.1))
    data = data.assign(w=rng.uniform(0.5, 2, 500), group=rows // 250)
    if is_tie:  # the same rows with the ages and the outcomes reversed
        other = data.assign(age=64 - data.age, y=data.n - data.y)
        data = pd.concat([data, other], ignore_index=True)
    return data.assign(no=data.n - data.y)


@settings(max_examples=6, deadline=None, derandomize=True)
@example(0, False, True, None, False, SPLINES)
@example(0, True, True, "survey_weights", True, SPLINES)
@given(
    st.integers(0, 1000),
    st.booleans(),
    st.booleans(),
    st.sampled_from([None, "weights", "survey_weights"]),
    st.booleans(),
    st.sampled_from([None, SPLINES]),
)
def test_every_view_is_mirrored(seed, has_trials, is_tie, weights, has_samples, splines):
    data, options = answers(seed, has_trials, is_tie), {weights: "w"} if weights else {}
    options |= {"exposure": "n" if has_trials else None, "sample": "group" if has_samples else None}
    with warnings.catch_warnings(action="ignore", category=apcinv.APCWarning):
        yes, no = (
            apcinv.APC(data, y, family="binomial", splines=splines, **options).fit()
            for y in ("y", "no")
        )
        np.testing.assert_allclose(yes.deviance, no.deviance)
        for view in VIEWS:
            one, other = (view(fit).to_frame(scale="predictor") for fit in (yes, no))
            np.testing.assert_allclose(one.estimate, -other.estimate, atol=1e-6)
            np.testing.assert_allclose(one.se, other.se, atol=1e-6)


def test_knots_follow_the_rarer_outcome():
    data = answers(0, has_trials=True, is_tie=False).eval("n = 10 * n").eval("no = n - y")
    common = apcinv.APC(data, "no", exposure="n", family="binomial", splines=SPLINES)
    counts = apcinv.APC(data, "y", exposure="n", splines=SPLINES)
    np.testing.assert_allclose(common.knots["age"], counts.knots["age"])

"""Views at the covariates' means are those of a fit to centred covariates."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from matplotlib.text import Text

import apcinv
from apcinv import apc  # noqa: F401
from tests.support import from_formula, people, quietly

VIEWS = [
    apcinv.drifts,
    apcinv.carstensen,
    apcinv.intrinsic,
    lambda fit, **options: apcinv.carstensen(fit, "AC-P", **options),
    lambda fit, **options: apcinv.heuristic(fit, age=22, period=1982, **options),
]


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize("weights", [None, "weight"])
def test_means_are_centred_covariates(view, weights):
    data = people(2)
    centred = data.assign(x=data.x - np.average(data.x, weights=weights and data[weights]))
    with quietly():
        raw, moved = (from_formula("x", d, survey_weights=weights).fit() for d in (data, centred))
        pd.testing.assert_frame_equal(
            view(raw, covariates="mean").to_frame(), view(moved).to_frame()
        )


def test_a_statsmodels_result_has_them_too_and_the_figure_says_which():
    data = people()
    theirs = smf.ols("cases ~ apc(age, period) + x", data).fit()
    ours = apcinv.drifts(from_formula("x", data, family="gaussian").fit(), covariates="mean")
    pd.testing.assert_frame_equal(
        apcinv.drifts(theirs, covariates="mean").to_frame(), ours.to_frame()
    )
    for view, words in [(ours, "at their means"), (apcinv.drifts(theirs), "at zero")]:
        assert any(words in text.get_text() for text in apcinv.plot.effects(view).findobj(Text))

"""The term apc() inside statsmodels' own formulas."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.formula import options

import apcinv
from apcinv import apc
from tests.support import from_formula, people

FORMULA = "cases ~ apc(age, period) + x"
POISSON = sm.families.Poisson()
MODELS = {
    "OLS": (smf.ols, sm.OLS, lambda d: {}, {}),
    "GLM": (smf.glm, sm.GLM, lambda d: {"family": POISSON}, {}),
    "NegativeBinomial": (
        smf.negativebinomial,
        sm.NegativeBinomial,
        lambda d: {},
        {"disp": 0, "maxiter": 500},
    ),
    "GEE": (smf.gee, sm.GEE, lambda d: {"groups": d.school, "family": POISSON}, {}),
    "MixedLM": (smf.mixedlm, sm.MixedLM, lambda d: {"groups": d.school}, {}),
}


@pytest.fixture(autouse=True, params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    monkeypatch.setattr(options, "formula_engine", request.param)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # its optimisers'
        yield request.param


@pytest.mark.parametrize("name", MODELS)
def test_any_model_gets_the_canonical_parameter_and_predicts(name):
    by_formula, by_array, arguments, settings = MODELS[name]
    data = people().assign(x=lambda d: (d.x - 50) / 10)
    design = from_formula("x", data).design_matrix()
    result = apcinv.name_parameters(by_formula(FORMULA, data=data, **arguments(data))).fit(
        **settings
    )
    expected = by_array(data.cases, design, **arguments(data)).fit(**settings)
    names = design.columns[1:]
    assert_allclose(result.params[names], expected.params[names], atol=1e-6)
    new = data.query("age == 22 and period > 1982")[:5]  # far less than the whole grid
    assert_allclose(result.predict(new), expected.predict(design.loc[new.index]), rtol=1e-5)

    frame = apcinv.detrend(result).to_frame().query("effect == 'period'")
    assert_allclose(np.diff(frame.estimate, 2), expected.params.filter(like="dd_period"), atol=1e-6)
    test = apcinv.hypothesis(result, "age[20] - 2*age[21] + age[22]")
    assert (test.se, test.pvalue) == pytest.approx(
        (result.bse["dd_age_22"], result.pvalues["dd_age_22"])
    )


def test_every_view_of_a_glm_equals_that_of_our_own_fit(belgium):
    formula = "deaths ~ apc(age, period, 'AC')"
    result = smf.glm(formula, belgium, family=POISSON, exposure=belgium.person_years).fit(tol=1e-12)
    fit = apcinv.APC.from_formula(formula, belgium, exposure="person_years").fit()
    views = [
        apcinv.drifts,
        apcinv.carstensen,
        apcinv.intrinsic,
        lambda f: apcinv.heuristic(f, age=50, period=1960),
    ]
    for view in views:
        theirs, ours = (view(each).to_frame(scale="response") for each in (result, fit))
        pd.testing.assert_frame_equal(theirs, ours[: len(theirs)], rtol=1e-5, atol=1e-8)


def test_a_group_lost_with_its_missing_responses_is_nan_in_views():
    data = people().astype({"cases": float, "age": float})
    data.loc[data.period - data.age == 1960, "cases"] = data.loc[1, "age"] = np.nan
    with warnings.catch_warnings(action="ignore"):
        result = smf.ols(FORMULA, data).fit()
    frame = apcinv.detrend(result).to_frame()
    expected = apcinv.detrend(from_formula("x", data.dropna(), family="gaussian").fit()).to_frame()
    assert frame.time[frame.estimate.isna()].tolist() == [1960]
    assert_allclose(
        frame.dropna(subset="se")[["estimate", "se"]], expected[["estimate", "se"]], atol=1e-8
    )


def test_keywords_interactions_names_and_pickling():
    data = people(2).assign(born=lambda d: d.period - d.age)
    result = smf.ols("cases ~ apc(age=age, cohort=born, design='Ad') * group", data).fit()
    fit = apcinv.APC(
        data.drop(columns=["kind", "school"]), "cases", sample="group", family="gaussian"
    ).fit("Ad")
    assert_allclose(pickle.loads(pickle.dumps(result)).predict(data[:3]), fit.fittedvalues[:3])
    assert apcinv.name_parameters(result).params["dd_age_23"] == pytest.approx(
        fit.sample("a").params["dd_age_23"]
    )
    assert "dd_age_23:group[T.b]" in result.params
    with pytest.raises(apcinv.APCError, match="outside interactions"):
        apcinv.detrend(result)


def test_a_call_that_cannot_remember_the_grid_is_refused(engine):
    data = people()
    with pytest.raises(apcinv.APCError, match="from apcinv import apc"):
        apc(data.age, data.period)
    if engine == "patsy":
        with pytest.raises(Exception, match="from apcinv import apc"):
            smf.ols("cases ~ apcinv.apc(age, period)", data)
    with pytest.raises(Exception, match="no period effect at 1990"):
        smf.ols(FORMULA, data).fit().predict(data[:1].assign(period=1990))

"""Ordered and negative binomial results against dummy variables, and splines against our own."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.formula import options
from statsmodels.miscmodels.ordinal_model import OrderedModel

import apcinv
from apcinv import apc  # noqa: F401
from apcinv.models.statsmodels.names import find_term

BEND = "age[20] - 2*age[21] + age[22]"
BFGS = {"method": "bfgs", "disp": False, "maxiter": 500}


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings(action="ignore"):
        yield


@pytest.fixture(params=["patsy", "formulaic"])
def engine(request, monkeypatch):
    monkeypatch.setattr(options, "formula_engine", request.param)


def rows(ages=4, periods=3, copies=25):
    rng = np.random.default_rng(3)
    cells = [(20 + a, 1980 + p) for a in range(ages) for p in range(periods)] * copies
    data = pd.DataFrame(cells, columns=["age", "period"]).assign(x=rng.normal(size=len(cells)))
    latent = data.x + 0.3 * (data.age == 21) + rng.logistic(size=len(data))
    answer = pd.cut(latent, [-99, -1, 1, 99], labels=["low", "middle", "high"])
    return data.assign(answer=answer, y=rng.negative_binomial(2, 0.3, len(data)))


def same_views(result, fit, atol):
    for view in (apcinv.detrend, apcinv.carstensen):
        found, expected = (
            view(each).to_frame().query("effect in ['age', 'period', 'cohort']")
            for each in (result, fit)
        )
        assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], atol=atol)


def same_bend(result, dense):
    weights = pd.Series({"C(age)[T.21]": -2, "C(age)[T.22]": 1})
    covariance = dense.cov_params().loc[weights.index, weights.index]
    expected = weights @ dense.params[weights.index], np.sqrt(weights @ covariance @ weights)
    for text in (BEND, "dd_age_22"):
        test = apcinv.hypothesis(result, text)
        assert_allclose((test.estimate, test.se), expected, atol=1e-3)


@pytest.mark.parametrize("link", ["logit", "probit"])
def test_ordered_contrasts_equal_those_of_dummies(engine, link):
    result, dense = (
        OrderedModel.from_formula(f"answer ~ {terms} + x", rows(), distr=link).fit(**BFGS)
        for terms in ("apc(age, period, 'AP')", "C(age) + C(period)")
    )
    same_bend(result, dense)
    above = 1 - np.asarray(dense.predict(pd.DataFrame({"age": [23], "period": 1980, "x": 0})))[0, 0]
    level = apcinv.hypothesis(result, "level").estimate
    assert dense.model.distr.cdf(level) == pytest.approx(above, abs=1e-3)
    assert "answer above low" in str(apcinv.detrend(result))


def test_two_ordered_answers_are_a_logit():
    data = rows().assign(y=lambda d: 1 * (d.answer == "high"))
    result = OrderedModel.from_formula("y ~ apc(age, period) + x", data, distr="logit")
    fit = apcinv.APC.from_formula("y ~ apc(age, period) + x", data, family="binomial").fit()
    same_views(result.fit(**BFGS, gtol=1e-7), fit, 1e-3)


def test_a_cohort_with_only_the_highest_answer_is_not_determined():
    data = rows()
    data.loc[data.period - data.age == 1962, "answer"] = "high"
    result = OrderedModel.from_formula("answer ~ apc(age, period)", data, distr="logit").fit(**BFGS)
    with pytest.raises(apcinv.NotIdentifiedError):
        apcinv.hypothesis(result, "dd_cohort_1962")
    assert apcinv.hypothesis(result, BEND).se < 1


def test_an_ordered_fit_that_stopped_early_is_refused():
    model = OrderedModel.from_formula("answer ~ apc(age, period) + x", rows(), distr="logit")
    with pytest.raises(apcinv.APCError, match="did not converge"):
        apcinv.detrend(model.fit(**BFGS, gtol=0.2))


def test_a_negative_binomial_is_judged_by_its_distance_to_the_maximum():
    model = smf.negativebinomial("y ~ apc(age, period) + x", rows())
    result = model.fit(**BFGS | {"maxiter": 100}, gtol=0)
    assert not result.mle_retvals["converged"]
    assert apcinv.hypothesis(result, "x").se == pytest.approx(result.bse["x"])
    with pytest.raises(apcinv.APCError, match="did not converge"):
        apcinv.detrend(model.fit(**BFGS | {"maxiter": 1}))


def test_ordered_labels_point_to_the_ordered_logit():
    with pytest.raises(apcinv.APCError, match="ordered logit"):
        apcinv.APC(rows(), "answer")


@pytest.mark.parametrize("kind", [sm.NegativeBinomial, sm.NegativeBinomialP, sm.GLM])
def test_negative_binomial_contrasts_equal_those_of_dummies(engine, kind):
    given = {"family": sm.families.NegativeBinomial(alpha=0.5)} if kind is sm.GLM else {}
    result, dense = (
        kind.from_formula(f"y ~ {terms} + x", rows(), **given).fit(**({} if given else BFGS))
        for terms in ("apc(age, period, 'AP')", "C(age) + C(period)")
    )
    same_bend(apcinv.name_parameters(result), dense)
    assert apcinv.detrend(result).to_frame().se.notna().all()


@pytest.mark.parametrize(
    ("knots", "family"),
    [
        ("age=[20, 23, 27], period=[1980, 1982, 1985], cohort=[1955, 1959, 1963]", "poisson"),
        ("'cubic', age=[20, 23, 27], cohort=[1953, 1959, 1965]", "poisson"),
        ("age=4, period=3, cohort=4", "gaussian"),
    ],
)
def test_splines_equal_our_own(engine, knots, family):
    data = rows(8, 6, 3)
    formula = f"y ~ apc(age, period, splines=apcinv.Splines({knots})) + x"
    model = smf.glm(formula, data, family=getattr(sm.families, family.title())())
    result = apcinv.name_parameters(model).fit()
    splines = find_term(model)[1].splines
    fit = apcinv.APC.from_formula(
        "y ~ apc(age, period) + x", data, family=family, splines=splines
    ).fit()
    assert set(result.params.index[1:]) == set(fit.params.index[1:])
    assert_allclose(result.params[fit.params.index[1:]], fit.params.iloc[1:], atol=1e-6)
    same_views(result, fit, 1e-6)
    new = pd.DataFrame({"age": [21.5, 29], "period": [1981, 1985], "x": [0, 1]})
    assert_allclose(result.predict(new), fit.predict(new), rtol=1e-6)


@pytest.mark.parametrize("splines", ["None", "apcinv.Splines(age=3, period=3, cohort=3)"])
def test_every_name_of_a_result_is_accepted(engine, splines):
    data = rows(5, 4, 6)
    if splines != "None":  # the anchor's age is dropped, but the spline still reaches it
        data.loc[data.age == 24, "x"] = np.nan
    formula = f"y ~ apc(age, period, splines={splines}) + C(answer) * x + I(x ** 2)"
    result = smf.ols(formula, data).fit()
    for rename in (lambda same: same, apcinv.name_parameters):
        names = list(rename(result).model.exog_names)
        frame = apcinv.hypothesis(result, names).summary().to_frame()
        assert_allclose(frame[["estimate", "se"]].T, [result.params, result.bse], atol=1e-8)

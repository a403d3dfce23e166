"""Predictions, ratios, margins and marginal effects against dense statsmodels fits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

import apcinv


@pytest.fixture(scope="module")
def rows():
    rng, n = np.random.default_rng(1), 3000
    data = pd.DataFrame(
        {
            "age": rng.integers(20, 30, n),
            "period": rng.integers(2000, 2004, n),
            "x": rng.uniform(1, 3, n),
            "kind": rng.choice(list("abc"), n),
            "flag": rng.random(n) < 0.4,
            "sex": rng.choice(["f", "m"], n),
            "w": rng.uniform(0.5, 2, n),
            "unit": rng.integers(0, 150, n),
        }
    )
    return data.assign(y=1 * (rng.random(n) < expit(data.x - 2 + 0.5 * data.flag)))


def ours(data, terms="x", cov_type="nonrobust", **options):
    options = {"family": "binomial"} | options
    model = apcinv.APC.from_formula(f"y ~ apc(age, period) + {terms}", data, **options)
    return model.fit(cov_type=cov_type)


def design(rows, *columns):
    """Dummies of full rank, then the given columns."""
    levels = [(rows.age, 21, 30), (rows.period, 2001, 2004), (rows.period - rows.age, 1973, 1984)]
    dummies = [times == level for times, start, stop in levels for level in range(start, stop)]
    return np.column_stack([np.ones(len(rows)), *dummies, *columns]).astype(float)


def delta(function, dense):
    steps = 1e-5 * np.eye(len(dense.params))
    slope = (
        np.array([function(dense.params + h) - function(dense.params - h) for h in steps]) / 2e-5
    )
    return function(dense.params), np.sqrt(slope @ dense.cov_params() @ slope)


def logit(data, matrix, **options):
    return sm.GLM(data.y.to_numpy(), matrix, sm.families.Binomial()).fit(tol=1e-12, **options)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_limits_and_ratios(rows, family, cov_type):
    is_logit = family == "binomial"
    fit = ours(rows, cov_type=cov_type, family=family, exposure=None if is_logit else "w")
    offset = 0 * rows.w if is_logit else np.log(rows.w)
    kind = sm.families.Binomial() if is_logit else sm.families.Poisson()
    matrix = design(rows, rows.x)
    dense = sm.GLM(rows.y, matrix, kind, offset=offset).fit(cov_type=cov_type, tol=1e-12)
    expected = dense.get_prediction(matrix[:40], offset=offset[:40].to_numpy()).summary_frame()
    assert_allclose(fit.predict_limits(rows[:40]), expected, rtol=1e-5)
    table = fit.summary(scale="response").to_frame()
    ratio = np.exp([dense.params.iloc[-1], *dense.conf_int().iloc[-1]])
    assert_allclose(table.loc["x", ["estimate", "lower", "upper"]].tolist(), ratio, rtol=1e-5)
    level = fit.params["level"]
    assert_allclose(table.estimate["level"], expit(level) if is_logit else 1e5 * np.exp(level))


@pytest.mark.parametrize("cluster", [None, "unit"])
def test_marginal_effects_match_get_margeff(rows, cluster):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": rows.unit}} if cluster else {}
    dense = sm.Logit(rows.y, design(rows, rows.x, rows.flag)).fit(disp=0, **options)
    expected = dense.get_margeff(dummy=True)
    found = apcinv.marginal_effects(ours(rows, "x + flag", cluster=cluster)).to_frame()
    assert found.label.tolist() == ["", "True - False"]
    assert_allclose(found.estimate, expected.margeff[-2:], rtol=1e-6)
    assert_allclose(found.se, expected.margeff_se[-2:], rtol=1e-5)


def test_derivative_through_transforms_and_interactions(rows):
    matrix = design(rows, np.log(rows.x), rows.x * rows.flag, rows.flag)

    def effect(beta):
        p = expit(matrix @ beta)
        return np.mean(p * (1 - p) * (beta[-3] / rows.x + beta[-2] * rows.flag))

    found = apcinv.marginal_effects(ours(rows, "np.log(x) + x:flag + flag")).to_frame()
    assert_allclose(
        found.loc[0, ["estimate", "se"]].tolist(), delta(effect, logit(rows, matrix)), 1e-5
    )


def test_samples_share_the_pooled_rows(rows):
    view = apcinv.margins(ours(rows, sample="sex"), "period", at={"x": 2})

    def matrix(data, is_female):
        times = design(data)
        return np.column_stack([times * is_female, times * (1 - is_female), data.x])

    dense, moved = (
        logit(rows, matrix(rows, 1 * rows[["sex"]].eq("f").to_numpy())),
        rows.assign(period=2001, x=2),
    )
    first, second = matrix(moved, 1), matrix(moved, 0)
    expected = delta(lambda beta: np.mean(expit(first @ beta) - expit(second @ beta)), dense)
    found = view.to_frame().query("sample == 'f - m' and time == 2001")
    assert_allclose(found[["estimate", "se"]].iloc[0], expected, rtol=1e-5)
    assert apcinv.plot.effects(view).axes[0].get_ylim() == (0, 1)
    assert "difference in probability" in str(view)


def test_weights_and_a_covariate_that_reads_time(rows):
    fit = ours(rows, "x + x:I(period - 2000) + kind", survey_weights="w")
    found = apcinv.margins(fit, "period", at={"kind": "b"}).to_frame()
    means = [fit.predict(rows.assign(period=p, kind="b")) @ rows.w for p in range(2000, 2004)]
    assert_allclose(found.estimate, means / rows.w.sum())
    one = apcinv.margins(fit, "cohort", at={"age": 25, "kind": "b", "x": 2}).to_frame()
    cells = pd.DataFrame({"period": range(2000, 2004), "age": 25, "kind": "b", "x": 2})
    assert one.time.tolist() == [1975, 1976, 1977, 1978]
    assert_allclose(one[["estimate", "se", "lower", "upper"]], fit.predict_limits(cells))
    view = apcinv.margins(fit, "kind")
    assert apcinv.plot.effects(view).axes[0].get_xlim() == (0, 1)


def test_rows_in_unseen_cohorts_are_left_out_everywhere(rows):
    data = rows[rows.period - rows.age > 1971]
    fit, kept = ours(data), data[data.age < 29]
    with pytest.warns(apcinv.APCWarning, match="those of age 29"):
        found = apcinv.margins(fit, "period").to_frame()
    assert_allclose(found.estimate, [fit.predict(kept.assign(period=p)).mean() for p in found.time])
    with pytest.warns(apcinv.APCWarning, match="do not determine period 2000"):
        found = apcinv.margins(fit, "period", at={"age": 29}).to_frame()
    assert found.estimate.isna().tolist() == [True, False, False, False]


def test_a_separated_cohort_gives_no_false_certainty(rows):
    with pytest.warns(apcinv.APCWarning):
        fit = ours(rows.assign(y=rows.y * (rows.period - rows.age > 1971)))
    with pytest.warns(apcinv.APCWarning, match="no standard error"):
        found = apcinv.margins(fit, "period", at={"age": 29}).to_frame()
    assert found.estimate[0] == 0
    assert found.upper.isna().tolist() == [True, False, False, False]


def test_steps_have_no_derivative(rows):
    with pytest.warns(apcinv.APCWarning, match="in steps"):
        found = apcinv.marginal_effects(ours(rows, "I(x > 2) + kind")).to_frame()
    assert found.estimate.isna().tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("name", "at", "error", "words"),
    [
        ("cohort", {"age": 25, "period": 2001}, apcinv.NotIdentifiedError, "period less age"),
        ("cohort", None, apcinv.APCError, "Fix one"),
        ("income", None, apcinv.DataError, "Choose from"),
        ("period", {"age": 90}, apcinv.DataError, "20 to 29"),
        ("period", {"x": [1, 2]}, apcinv.APCError, "one value"),
    ],
)
def test_refusals(rows, name, at, error, words):
    with pytest.raises(error, match=words):
        apcinv.margins(ours(rows), name, at=at)


def test_a_shared_slope_has_no_difference(rows):
    fit = ours(rows, family="gaussian", sample="sex")
    found = apcinv.marginal_effects(fit).to_frame()[["estimate", "se"]]
    assert_allclose(found, [[fit.params["x"], fit.bse["x"]]] * 2 + [[0, 0]], rtol=1e-6)


def test_a_number_with_many_values_gets_a_round_grid(rows):
    assert apcinv.margins(ours(rows), "x").to_frame().label[:3].tolist() == ["1.1", "1.2", "1.3"]


@pytest.mark.parametrize("cluster", ["unit", None])
def test_a_design_allows_that_the_covariates_were_sampled(rows, cluster):
    data = rows.assign(stratum=rows.unit % 7)
    survey = {"survey_weights": "w", "cluster": cluster, "strata": "stratum"}
    fit = ours(data, "x + flag", sample="sex", **survey)
    female, w = data[["sex"]].eq("f").to_numpy(), (data.w / data.w.sum()).to_numpy()

    def matrix(is_female, flag):
        return np.c_[design(data) * is_female, design(data) * (1 - is_female), data.x, flag]

    x = matrix(female, data.flag)
    dense = sm.GLM(data.y, x, sm.families.Binomial(), var_weights=w * len(w))
    beta = dense.fit(tol=1e-12).params.to_numpy()
    p = expit(x @ beta)
    moves = (w * (data.y.to_numpy() - p))[:, None] * x @ np.linalg.inv(x.T * w * p * (1 - p) @ x)

    def influence(is_female):
        moved = matrix(is_female, np.ones(len(w)))
        q = expit(moved @ beta)
        return moves @ (w * q * (1 - q) @ moved) + w * (q - w @ q)

    def error(values):
        totals = pd.Series(values).groupby([data.stratum, data.unit if cluster else data.index])
        strata = totals.sum().groupby(level=0)
        return np.sqrt(strata.var() @ strata.size())

    first, second = influence(1), influence(0)
    found = apcinv.margins(fit, "flag", at={"flag": [True]}).to_frame()
    assert_allclose(found.se, [error(first), error(second), error(first - second)], rtol=1e-5)


def with_functions(data):
    born = data.period - data.age
    return data.assign(
        born=born,
        era=np.where(born > 1976, "late", "early"),
        price=np.sin(data.period * np.where(data.sex == "f", 1, 2)),
        male=1 * (data.sex == "m"),
    )


@pytest.mark.parametrize("terms", ["x + x:born", "x:era", "x + x:price", "x + x:male"])
def test_functions_of_time_and_sample_move_too(rows, terms):
    fit = ours(with_functions(rows), terms, sample="sex")
    found = apcinv.margins(fit, "period", at={"period": [2003]}).to_frame()
    moved = [with_functions(rows.assign(period=2003, sex=sex)) for sex in "fm"]
    assert_allclose(found.estimate[:2], [fit.predict(each).mean() for each in moved])


def test_margins_that_only_a_grouping_identifies(rows):
    data = with_functions(rows).assign(by_hand=rows.flag * rows.age)
    fit = apcinv.APC.from_formula("x ~ apc(age, period, 'AP') + era", data, family="gaussian").fit()
    with pytest.warns(apcinv.APCWarning, match="identified only by"):
        apcinv.margins(fit, "era")
    fit = ours(data, "x + x:born")
    with pytest.raises(apcinv.NotIdentifiedError, match="function of cohort"):
        apcinv.margins(fit, "born")
    with pytest.warns(apcinv.APCWarning, match="function of cohort"):
        assert apcinv.marginal_effects(fit).to_frame().estimate.isna().tolist() == [False, True]
    with pytest.raises(apcinv.NotIdentifiedError, match="age and 'flag' together"):
        apcinv.margins(ours(data, "flag + by_hand"), "age")
    with pytest.warns(apcinv.APCWarning, match="nearly a function of cohort"):
        apcinv.margins(ours(data.assign(born=data.born + data.w - 1975), "x + x:born"), "period")


def test_the_reference_level_is_the_formulas(rows):
    fit = ours(rows, "C(kind, Treatment('c'))", family="gaussian")
    found = apcinv.marginal_effects(fit).to_frame()
    assert found.label.tolist() == ["a - c", "b - c"]
    assert_allclose(found.estimate, fit.params[-2:])


def test_counts_as_weights_give_what_the_persons_give(rows):
    counts = rows[["age", "period", "flag", "y"]].value_counts().rename("n").reset_index()
    fits = ours(rows, "flag"), ours(counts, "flag", weights="n")
    long, short = (apcinv.margins(fit, "flag").to_frame()[["estimate", "se"]] for fit in fits)
    assert_allclose(short, long, rtol=1e-6)


def test_samples_with_different_waves_use_their_own(rows):
    data = rows[rows.period != np.where(rows.sex == "f", 2000, 2003)]
    with pytest.warns(apcinv.APCWarning):
        fit = ours(data, sample="sex")
    view = apcinv.margins(fit, "age", at={"age": [25]})

    def mean(sex, first, last):
        return fit.predict(data[data.period.between(first, last)].assign(age=25, sex=sex)).mean()

    gap = mean("f", 2001, 2002) - mean("m", 2001, 2002)
    assert_allclose(view.to_frame().estimate, [mean("f", 2001, 2003), mean("m", 2000, 2002), gap])
    assert any("over its own" in note for note in view.summary().notes)


def test_a_statsmodels_result_is_refused_for_its_true_reason(rows):
    with pytest.raises(apcinv.APCError, match="not for a statsmodels result"):
        apcinv.margins(logit(rows, design(rows)), "age")


def test_an_extrapolation_says_so(rows):
    fit = apcinv.APC.from_formula("y ~ apc(age, period, 't') + x", rows, family="gaussian").fit()
    with pytest.warns(apcinv.APCWarning, match="No row reaches x = 9"):
        apcinv.margins(fit, "x", at={"x": [2, 9]})
    with pytest.warns(apcinv.APCWarning, match="No row reaches period = 2012"):
        apcinv.marginal_effects(fit, at={"age": 29, "cohort": 1983})

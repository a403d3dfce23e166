"""Panel models against R's apc and plm, and against dense regressions."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import apcinv

pytestmark = pytest.mark.filterwarnings("ignore::apcinv.APCWarning", "ignore:The design matrix is")
COEFFICIENTS, FITS, TESTS = (
    pd.read_csv(Path(__file__).parent / "reference" / f"panel_{name}.csv")
    for name in ("coefficients", "fits", "tests")
)
KEYS = ["data", "estimator", "covariates"]
DESIGNS = {"FAP": "APC", "FA": "AC", "FP": "PC", "Ft": "Cd"}
WAGES = apcinv.datasets.load("psid_wages")


@cache
def wage_model(data, estimator, covariates, cluster=None):
    rows = WAGES
    if data == "unbalanced":
        rows = rows.query("(id + 3 * period) % 5 != 0 and not (period >= 1981 and id % 4 == 0)")
    terms = " + union + south + bluecollar + education" * (covariates != "none")
    panel = {"within": "fixed", "random": "random"}.get(estimator)
    options = {"person": panel and "id", "panel": panel, "cluster": cluster}
    formula = "wage ~ apc(age, period)" + terms
    return apcinv.APC.from_formula(formula, rows, family="lognormal", **options)


@pytest.mark.parametrize("row", list(FITS.itertuples()), ids=lambda row: "-".join(row[1:5]))
def test_fits_match_r(row):
    fit = wage_model(*row[1:4]).fit(DESIGNS.get(row.design, row.design))
    assert (fit.nobs, fit.df_resid) == (row.n, row.resid_df)
    assert_allclose(fit.deviance, row.rss, rtol=1e-9)
    known = COEFFICIENTS.set_index([*KEYS, "design"]).sort_index().loc[row[1:5]].set_index("term")
    known = known.drop(["(Intercept)", "cohort_slope"], errors="ignore").rename(str.lower)
    if row.estimator == "within":
        known = known.rename({"age_slope": "age_period_slope"})
        assert set(fit.params.dropna().index) == set(known.index)
    else:
        known = known.drop("age_slope")
    assert_allclose(fit.params[known.index], known.estimate, atol=1e-8)
    assert_allclose(fit.bse[known.index], known.se, rtol=1e-7)
    if row.estimator == "random":
        said = f"{row.var_person:.6g} between persons and {row.var_idiosyncratic:.6g} within"
        assert said in " ".join(fit.summary().notes)
    if row.covariates != "none" and row.design in ("APC", "FAP"):
        robust = wage_model(*row[1:4], "id").fit()
        columns = row.n - row.resid_df - (row.persons - 1) * (row.estimator == "within")
        factor = row.persons / (row.persons - 1) * (row.n - 1) / (row.n - columns)
        names = ["union", "bluecollar", "dd_age_15", "dd_period_1980"]
        assert_allclose(robust.bse[names], known.se_cluster[names] * factor**0.5, rtol=1e-7)


@pytest.mark.parametrize("key", list(TESTS.groupby(KEYS).groups))
def test_tables_match_r(key):
    known = TESTS.groupby(KEYS).get_group(key)
    table = wage_model(*key).anova().to_frame()
    if key[1] == "within":
        assert table.index.tolist() == ["APC", "AC", "PC", "Cd", "C"]
    table = table.loc[known.design.replace(DESIGNS)]
    assert_allclose(table.statistic, known.F, rtol=1e-7)
    assert_allclose(table.df, known.df1)
    assert_allclose(table.pvalue, known.p, rtol=1e-5, atol=1e-200)


def people(count=120, waves=4, gap=1, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"id": np.repeat(np.arange(count), waves)})
    data["period"] = 2000 + gap * np.tile(np.arange(waves), count)
    data["age"] = data.period - 1970 - data.id // 2 % 5
    data["sex"], data["x"] = data.id % 2, rng.normal(size=len(data))
    data["w"] = rng.uniform(0.5, 2, len(data))
    data["y"] = rng.normal(size=count)[data.id] + data.x + rng.normal(size=len(data))
    return data.sample(frac=0.85, random_state=seed)


def model(data, panel, formula="y ~ apc(age, period) + x", **options):
    options = {"family": "gaussian", "person": "id"} | options
    return apcinv.APC.from_formula(formula, data, panel=panel, **options)


@pytest.mark.parametrize("gap", [1, 2])
def test_fixed_effects_with_samples_and_weights_are_dummies(gap):
    data = people(gap=gap)
    ours = model(data, "fixed", sample="sex", weights="w")
    fit = ours.fit(difference="AC")
    formula = "y ~ C(id) + C(age):C(sex) + C(period) + x"
    dense = smf.wls(formula, data, weights=data.w).fit()
    assert fit.df_resid == dense.df_resid
    assert_allclose(fit.fittedvalues, dense.fittedvalues, atol=1e-8)
    assert_allclose([fit.params.x, fit.bse.x], [dense.params.x, dense.bse.x])
    assert fit.params.notna().all()
    big = smf.wls(formula + " + C(period):C(sex)", data, weights=data.w).fit()
    test = apcinv.compare(fit, ours.fit()).to_frame().iloc[1]
    assert_allclose(test[["statistic", "pvalue", "df"]], big.compare_f_test(dense))


@pytest.mark.parametrize("restriction", [("APC", "AC"), ("AC", "APC")])
def test_random_effects_with_samples_are_the_transformed_regression(restriction):
    data = people()
    ours = model(data, "random", sample="sex")
    fit = ours.fit(restriction[0], difference=restriction[1])
    both = ours.design_matrix(restriction[0], difference=restriction[1]).assign(y=data.y)
    means, sums = both.groupby(data.id).transform("mean"), both.groupby(data.id).sum()

    def regress(table):
        x, y = table.to_numpy()[:, :-1], table.y.to_numpy()
        coefficients, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-9)
        return coefficients, np.sum((y - x @ coefficients) ** 2), rank

    (_, within, rank), (_, between, between_rank) = regress(both - means), regress(means)
    s2e, totals = within / (len(data) - len(sums) - rank), sums.to_numpy()[:, :-1]
    trace = np.sum((totals @ np.linalg.pinv(means.to_numpy()[:, :-1], 1e-9)) ** 2)
    s2u = (between - (len(sums) - between_rank) * s2e) / (len(data) - trace)
    theta = 1 - np.sqrt(s2e / (s2e + data.groupby("id").y.transform("size") * s2u))
    coefficients, squares, _ = regress(both - means.mul(theta, axis=0))
    assert_allclose(fit.params, coefficients, atol=1e-8)
    assert_allclose(fit.deviance, squares)


@pytest.mark.parametrize("panel", ["fixed", "random"])
def test_corrected_tests_are_near_the_classical_where_the_model_holds(panel):
    data = people(2000)
    plain = model(data, panel, sample="sex").anova(designs=["AC", "PC"]).to_frame()
    robust = model(data, panel, sample="sex", cluster="id").anova(designs=["AC", "PC"]).to_frame()
    assert_allclose(plain.adjusted_pvalue[1:], plain.pvalue[1:], atol=0.01)
    assert_allclose(robust.pvalue[1:], plain.pvalue[1:], atol=0.05)


def test_fixed_effects_say_what_drops_out():
    with pytest.warns(apcinv.APCWarning, match="education. Fixed effects absorb"):
        fit = wage_model("balanced", "within", "covariates").fit()
    assert "cohort slope and double differences" in " ".join(fit.summary().notes)
    view = apcinv.detrend(fit).to_frame().set_index("effect").estimate
    assert view[["age", "period"]].notna().all()
    assert view["cohort"].iloc[1:-1].isna().all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: model(d, None), "needs panel"),
        (lambda d: model(d, "fixed", person=None), "column of persons"),
        (lambda d: model(d, "fixed", family="poisson"), "normal families"),
        (lambda d: model(d, "fixed", person="x"), "no value twice"),
        (lambda d: model(d, "fixed", cluster="period"), "more than one cluster"),
        (lambda d: model(d.assign(s=d.x > 0), "random", sample="s"), "more than one sample"),
        (lambda d: model(d.assign(age=d.age + (d.x > 1)), "fixed"), "more than one cohort"),
        (lambda d: model(d, "random", survey_weights="w"), "two variances"),
        (lambda d: model(d, "fixed").fit(cov_type="HC1"), "rows as independent"),
        (lambda d: model(d, "fixed", "y ~ apc(age, period)").fit("C"), "nothing is left"),
        (lambda d: apcinv.marginal_effects(model(d, "fixed").fit()), "absorb the level"),
        (lambda d: apcinv.apc_i(model(d, "random")), "not available"),
        (lambda d: apcinv.forecast(model(d, "random").fit(), 1), "not available"),
        (lambda d: apcinv.compare(model(d, "random").fit(), model(d, "fixed").fit()), "same kind"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(apcinv.APCError, match=message):
        call(people())

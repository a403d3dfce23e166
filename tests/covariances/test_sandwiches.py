import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import apcinv
from tests.support import (
    dense_fit,
    dummies,
    from_formula,
    full_rank,
    people,
    quietly,
    reference,
)

# The first cohorts have few rows. The errors that are compared have many.
FEW_ROWS = pytest.mark.filterwarnings("ignore:Too few rows")
FORMULA = "kids ~ apc(age, period) + education + immigrant"


@pytest.fixture(scope="module")
def gss():
    data = apcinv.datasets.load("gss_fertility").query("age <= 77")
    row = np.arange(len(data))
    weight = 1 + data.siblings / 4 + row % 7 / 3
    return data.assign(stratum=row % 40, psu=row // 40 % (4 + row % 40 % 3), weight=weight)


@FEW_ROWS
@pytest.mark.parametrize(
    "row", reference("survey_gss_fertility").to_dict("records"), ids=lambda r: r["design"]
)
def test_the_reference_fits(gss, row):
    model = apcinv.APC.from_formula(FORMULA, gss, family=row["family"])
    fit, robust = model.fit(row["design"]), model.fit(row["design"], cov_type="HC0")
    assert (fit.nobs, fit.df_resid) == (row["nobs"], row["df_resid"])
    ours = [fit.deviance, fit.params["education"], fit.bse["education"], robust.bse["education"]]
    assert_allclose(ours, list(row.values())[4:], rtol=1e-6)


@FEW_ROWS
@pytest.mark.parametrize(
    "key, expected", list(reference("survey_design").groupby(["design", "family"]))
)
def test_design_based_errors_equal_those_of_r_survey(gss, key, expected):
    columns = {
        "full": {"cluster": "psu", "strata": "stratum"},
        "strata": {"strata": "stratum"},
        "weights": {},
    }
    formula = "kids ~ apc(age, period) + education"
    fit = apcinv.APC.from_formula(
        formula, gss, family=key[1], survey_weights="weight", **columns[key[0]]
    ).fit()
    rows = fit.to_frame().loc[expected.parameter]
    assert_allclose(rows[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-6)
    assert_allclose(rows.pvalue, 2 * stats.t.sf(np.abs(rows.statistic), expected.df))
    assert fit.cov_type == "design" and np.isnan(fit.aic)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "cluster"])
@pytest.mark.parametrize(
    "samples, choice",
    [
        (1, {}),
        (2, {"difference": "AC"}),
        (3, {"design": "AP", "difference": "PC"}),
        (2, {"design": {"a": "A", "b": "AC"}}),
    ],
)
def test_covariances_equal_statsmodels(family, cov_type, samples, choice):
    data = people(samples)
    options = {"differing": ["np.log(z)"]} if samples > 1 else {}
    options |= {"cluster": "school"} if cov_type == "cluster" else {}
    model = from_formula("x * C(kind) + np.log(z)", data, family=family, **options)
    fit = model.fit(**choice, cov_type=cov_type)
    settings = {"cov_kwds": {"groups": data.school}} if cov_type == "cluster" else {}
    dense = dense_fit(data, model.design_matrix(**choice), family, cov_type=cov_type, **settings)
    expected = np.asarray(dense.cov_params())
    if (family, cov_type) == ("poisson", "HC1"):  # its GLM leaves out the correction
        expected = expected * len(data) / dense.df_resid
    assert_allclose(fit.params, dense.params, atol=1e-8)
    assert_allclose(fit.cov_params(), expected, atol=1e-9)
    assert_allclose(fit.bse**2, np.diag(expected), rtol=1e-6)
    assert_allclose(fit.predict(data[:20]), dense.fittedvalues[:20])


def test_covariates_are_what_the_formula_says():
    data = people(2, periods=[1980, 1981, 1985, 1987, 1992])

    def halve(values):
        return values / 2

    with quietly():
        fit = apcinv.APC.from_formula(
            "cases ~ apc(age, period, 'AP') + halve(x) + z:C(group) + kind",
            data,
            sample="group",
            family="gaussian",
        ).fit()
    own = dummies(data.group == "b")
    columns = [own[:, [s]] * dummies(data[scale]) for s in (0, 1) for scale in ("age", "period")]
    extra = np.column_stack(
        [data.kind == "q", data.kind == "r", data.x / 2, data.z.to_numpy()[:, None] * own]
    )
    dense = sm.OLS(data.cases, np.hstack([full_rank(np.hstack(columns)), extra])).fit()
    rows = fit.to_frame().query("effect == 'covariate'").sort_values("estimate")
    assert_allclose(rows.estimate, np.sort(dense.params[-5:]))
    assert "halve(x)" in set(rows.label)


def test_rows_without_covariates_give_the_parameters_of_their_table():
    data = people(periods=[1980, 1981, 1982, 1984, 1987]).assign(
        parent=lambda d: np.where(d.cases > 2, "yes", "no")
    )
    cells = data.assign(yes=data.parent == "yes").groupby(["age", "period"], as_index=False)
    cells = cells[["cases", "exposure", "yes"]].sum()
    for family, by_row, by_cell in [("poisson", "cases", "cases"), ("binomial", "parent", "yes")]:
        rows = apcinv.APC.from_formula(f"{by_row} ~ apc(age, period)", data, family=family).fit()
        whole = apcinv.APC(cells, by_cell, exposure="exposure", family=family).fit()
        assert_allclose(
            rows.to_frame()[["estimate", "se"]], whole.to_frame()[["estimate", "se"]], atol=1e-8
        )
    assert "The event is parent = yes" in str(rows.summary())


@pytest.mark.parametrize("response", ["flag", "ones", "coded", "ordered", "I(cases > 2)"])
def test_a_binomial_response_in_any_form(response):
    data = people().assign(flag=lambda d: d.cases > 2)
    data = data.assign(ones=1 * data.flag, coded=1 + data.flag)
    data["ordered"] = pd.Categorical(np.where(data.flag, "high", "low"), ["low", "high"])
    model = apcinv.APC.from_formula(f"{response} ~ apc(age, period) + x", data, family="binomial")
    dense = sm.Logit(data.ones, model.design_matrix()).fit(disp=False)
    assert_allclose(model.fit().params, dense.params, atol=1e-8)


@pytest.mark.parametrize(
    "terms, name",
    [
        ("x + age", "'age'"),
        ("I((period - age)**2) + x", "'I.*2"),
        ("x + I(2*x) + z", "'x', 'I"),
        ("C(group)", "'C"),
    ],
)
def test_a_covariate_that_is_spanned_already_is_named(terms, name):
    with pytest.raises(
        apcinv.NotIdentifiedError, match=f"covariate {name}[^,]* is already spanned"
    ):
        from_formula(terms, people(2)).fit()


def test_missing_and_unknown_covariates():
    data = people()
    fit = from_formula("center(x) + kind", data).fit()
    with pytest.raises(apcinv.DataError, match="level that was not fitted.*'new'"):
        fit.predict(data[:2].assign(kind="new"))
    data.loc[3, "kind"] = data.loc[4, "x"] = None
    with pytest.raises(apcinv.DataError, match="'x' is missing.*row 4"):
        from_formula("center(x) + kind", data)
    with pytest.warns(apcinv.APCWarning, match="'kind' is missing: 3"):
        assert from_formula("center(x) + kind", data, missing="drop").fit().nobs == len(data) - 2
    for terms, message in [("nothing", "nothing"), ("np.log(cases)", "is not finite")]:
        with pytest.raises(apcinv.DataError, match=message):
            from_formula(terms, data)


@pytest.mark.parametrize("restrict", ["difference", "common"])
def test_a_wald_table_tests_the_parameters_that_each_design_drops(restrict):
    data = people(2)
    model = from_formula("x", data, family="gaussian", cluster="school")
    with quietly():
        result = model.anova(restrict=restrict, designs=["AP", "Pd", "1"], test="wald")
    dense = dense_fit(
        data,
        model.design_matrix(),
        "gaussian",
        cov_type="cluster",
        cov_kwds={"groups": data.school},
    )
    for design, row in result.to_frame()[1:].iterrows():
        choice = (
            {"difference": design}
            if restrict == "difference"
            else {"design": design, "difference": "APC"}
        )
        dropped = ~dense.params.index.isin(model.design_matrix(**choice).columns)
        wald = dense.wald_test(np.eye(len(dropped))[dropped], use_f=False, scalar=True).statistic
        q = dropped.sum()
        assert (row.statistic, row.df) == pytest.approx((wald, q))
        assert row.pvalue == pytest.approx(stats.f.sf(wald * (60 - q) / (59 * q), q, 60 - q))
    assert "Wald tests" in str(result) and result.diagnostics.empty


@quietly()
def test_compare_under_a_sandwich_tests_covariates_and_splines():
    data = people()
    big = from_formula("x + z", data).fit(cov_type="HC1")
    row = (
        apcinv.compare(from_formula("x", data).fit(cov_type="HC1"), big, test="wald")
        .to_frame()
        .iloc[-1]
    )
    assert (row.statistic, row.pvalue) == pytest.approx((big.tvalues["z"] ** 2, big.pvalues["z"]))
    straight = from_formula("x + z", data, splines=apcinv.Splines(cohort=2)).fit(cov_type="HC1")
    table = from_formula("x + z", data).anova(cov_type="HC1").to_frame()
    assert apcinv.compare(straight, big).to_frame().statistic.iloc[-1] == pytest.approx(
        table.statistic["AP"]
    )


@pytest.mark.filterwarnings("ignore:With this many")
@pytest.mark.filterwarnings("ignore:The rows lie in only 5 clusters")
def test_too_few_clusters_give_no_number():
    data = people().assign(school=lambda d: d.school % 5)
    with pytest.warns(apcinv.APCWarning, match="too few clusters"):
        result = (
            from_formula("x", data, cluster="school")
            .anova(designs=["AP", "AC"], test="wald")
            .to_frame()
        )
    assert result.pvalue[1:].isna().tolist() == [True, False]
    with pytest.raises(apcinv.DataError, match="No stratum of 'school' has two clusters"):
        from_formula("x", data, cluster="school", strata="school").fit()


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
@quietly()
def test_apc_against_a_free_mean_for_every_cell(cov_type):
    data = people()
    model = from_formula("x", data, family="gaussian")
    options = {} if cov_type == "nonrobust" else {"cov_type": cov_type, "test": "wald"}
    row = model.anova(reference="cells", designs=["APC"], **options).to_frame().loc["APC"]
    additive = model.design_matrix().to_numpy()
    cells = dummies(data.age * 10_000 + data.period)
    rest = full_rank(
        cells - additive[:, :-1] @ np.linalg.lstsq(additive[:, :-1], cells, rcond=None)[0]
    )
    dense = sm.OLS(data.cases, np.hstack([additive, rest])).fit(cov_type=cov_type)
    rows = np.eye(len(dense.params))[additive.shape[1] :]
    expected = dense.wald_test(rows, use_f=cov_type == "nonrobust", scalar=True)
    assert (row.statistic, row.df, row.pvalue) == pytest.approx(
        (expected.statistic, 9, expected.pvalue)
    )


@FEW_ROWS
def test_views_of_survey_fits_add_up_at_zero_covariates():
    data = people()
    fit = from_formula("x", data, cluster="school").fit()
    frame = apcinv.intrinsic(fit).to_frame().set_index(["effect", "time"]).estimate
    total = frame["level"].item() + frame["age", 20] + frame["period", 1980] + frame["cohort", 1960]
    assert total + fit.params["x"] * data.x[0] == pytest.approx(fit.predictor[0])
    view = apcinv.carstensen(fit, "Ad-P-C")
    assert view.to_frame().se.notna().all() and "Rao-Scott" in str(view.anova())

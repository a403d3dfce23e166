"""Formulas of which the time effects span a part, against dense regressions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import apcinv

pytestmark = pytest.mark.filterwarnings(
    "ignore::apcinv.APCWarning", "ignore:The design matrix is rank-deficient"
)
DENSE = {"APC": "C(age) + C(period) + C(born)", "AP": "C(age) + C(period)", "A": "C(age)"}


@pytest.fixture(scope="module")
def rows():
    rng, n = np.random.default_rng(0), 900
    data = pd.DataFrame({"age": rng.integers(30, 36, n), "period": rng.integers(2000, 2005, n)})
    data = data.assign(sex=rng.choice(["m", "w"], n), land=rng.choice(["a", "b"], n))
    data = data.assign(born=data.period - data.age - 1970, x=rng.normal(size=n))
    return data.assign(y=rng.poisson(np.exp(1 + 0.05 * data.born * (data.sex == "w"))))


def model(rows, terms, **options):
    options = {"family": "gaussian"} | options
    return apcinv.APC.from_formula(f"y ~ apc(age, period) + {terms}", rows, **options)


@pytest.mark.parametrize(
    ("terms", "design", "blank"),
    [
        ("sex * born", "APC", ["born"]),
        ("sex * born", "A", []),
        ("x * C(period)", "APC", [f"C(period)[T.{year}]" for year in range(2001, 2005)]),
        ("sex + x + sex:born", "APC", ["sex[m]:born", "sex[w]:born"]),
    ],
)
def test_the_rest_is_fitted_as_by_statsmodels(rows, terms, design, blank):
    fit = model(rows, terms).fit(design)
    dense = smf.ols(f"y ~ {DENSE[design]} + {terms}", rows).fit()
    assert fit.df_resid == dense.df_resid
    np.testing.assert_allclose(fit.predict(rows.head(9)), dense.fittedvalues.head(9))
    shared = fit.params.index.intersection(dense.params.index)
    assert shared[fit.params[shared].isna()].tolist() == blank
    kept = shared.difference(blank)
    np.testing.assert_allclose(fit.params[kept], dense.params[kept])
    np.testing.assert_allclose(fit.bse[kept], dense.bse[kept])


@pytest.mark.parametrize(
    "options",
    [{"family": "poisson"}, {"smooth": True}, {"sample": "land", "dispersion": "separate"}],
)
def test_a_spanned_margin_changes_nothing_else(rows, options):
    rows = rows.assign(w=1 * (rows.sex == "w"))
    with pytest.warns(apcinv.APCWarning, match="1 parameter, reported as NaN: [^,]*born\\."):
        fit = model(rows, "w * born", **options).fit(cov_type="HC1")
    plain = model(rows, "w + w:born", **options).fit(cov_type="HC1")
    pd.testing.assert_series_equal(fit.params.dropna(), plain.params, rtol=1e-4)
    pd.testing.assert_series_equal(fit.bse.dropna(), plain.bse, rtol=1e-4)


def test_no_prediction_rests_on_a_blank_coefficient(rows):
    new = rows.head(2).assign(born=rows.born.head(2) + np.array([0, 1]))
    assert np.isnan(model(rows, "sex * born").fit().predict(new)).tolist() == [False, True]


def test_arguments_of_the_wrong_kind_are_refused(rows):
    for call in (
        lambda: model(rows, "x", sample="sex", differing=True),
        lambda: model(rows, "x", cluster=rows.land),
        lambda: model(rows, "x", samples="sex"),
        lambda: apcinv.APC.from_formula(rows, "y ~ apc(age, period)"),
        lambda: model(rows, "x").anova(designs=True),
    ):
        with pytest.raises(apcinv.APCError, match=r"must be|no argument"):
            call()


def test_the_table_counts_what_each_design_adds(rows):
    table = model(rows, "sex * born").anova(designs=["AP", "A"]).to_frame()
    big = smf.ols(f"y ~ {DENSE['APC']} + sex * born", rows).fit()
    for design in ("AP", "A"):
        small = smf.ols(f"y ~ {DENSE[design]} + sex * born", rows).fit()
        found = table.loc[design, ["statistic", "pvalue", "df"]].astype(float)
        np.testing.assert_allclose(found, big.compare_f_test(small))


@pytest.mark.parametrize("terms", ["born", "x + C(period)", "sex * x + born"])
def test_a_lone_term_that_is_wholly_spanned_is_refused(rows, terms):
    with pytest.raises(apcinv.NotIdentifiedError, match=r"covariate '(born|C\(period).* spanned"):
        model(rows, terms).fit()

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import chi2

import apcinv
from tests.support import (
    DESIGNS,
    FAMILIES,
    dense_fit,
    full_rank,
    joint_columns,
    model,
    spanning_columns,
    table,
    tables,
)


def assert_same_fit(fit, dense, family, has_one_scale=True):
    unit = np.asarray(dense.bse)
    assert fit.df_resid == dense.df_resid
    assert_allclose(fit.params / unit, dense.params / unit, atol=1e-6)
    assert_allclose(fit.bse, unit, rtol=1e-6)
    scaling = np.outer(unit, unit)
    assert_allclose(fit.cov_params() / scaling, dense.cov_params() / scaling, atol=1e-6)
    if has_one_scale:  # statsmodels takes estimated weights as known
        assert_allclose(fit.pvalues, dense.pvalues, atol=1e-6)
        assert_allclose(
            fit.conf_int(0.1) / unit[:, None], dense.conf_int(0.1) / unit[:, None], atol=1e-4
        )
    assert_allclose(fit.fittedvalues, dense.fittedvalues, rtol=1e-7)
    assert fit.scale == pytest.approx(dense.scale)
    if family in ("gaussian", "lognormal"):
        assert fit.deviance == pytest.approx(dense.ssr)
        assert_allclose(fit.resid, dense.resid, atol=1e-9)
    else:
        assert fit.deviance == pytest.approx(dense.deviance)
        assert_allclose(fit.resid_pearson, dense.resid_pearson, atol=1e-6)
        assert_allclose(fit.resid_deviance, dense.resid_deviance, atol=1e-5)
    if family != "quasipoisson":
        bic = dense.bic_llf if hasattr(dense, "bic_llf") else dense.bic
        assert (fit.llf, fit.aic, fit.bic) == pytest.approx((dense.llf, dense.aic, bic))


@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=12)
@given(tables(), st.sampled_from(DESIGNS), st.booleans())
def test_one_sample(family, data, design, weighted):
    fitted = model(data, family=family, weights="weight" if weighted else None)
    dense = dense_fit(data, fitted.design_matrix(design), family, data.weight if weighted else None)
    assert_same_fit(fitted.fit(design), dense, family)


@settings(max_examples=60)
@given(
    st.integers(2, 3).flatmap(lambda samples: tables(samples, extra=3)),
    st.sampled_from([*DESIGNS, "AC+index"]),
    st.sampled_from([*DESIGNS, "0", "AC+index", "AP+born"]),
    st.sampled_from(FAMILIES),
)
def test_any_common_part_with_any_difference(data, design, difference, family):
    data = data.assign(index=np.sin(data.period), born=np.cos(data.period - data.age))
    fitted = model(data, family=family)
    columns = fitted.design_matrix(design, difference=difference)
    fit = fitted.fit(design, difference=difference)
    assert_same_fit(fit, dense_fit(data, columns, family), family)
    by_definition = dense_fit(data, full_rank(joint_columns(data, design, difference)), family)
    assert fit.df_resid == by_definition.df_resid
    assert_allclose(fit.fittedvalues, by_definition.fittedvalues, rtol=1e-7)


@pytest.mark.parametrize("family", ["poisson", "lognormal"])
def test_a_design_for_each_sample(family):
    data = table(6, 9, (2, 1), samples=2).assign(index=lambda d: np.sin(d.period))
    designs = {"b": "AC+index", "a": "APC"}
    fitted = model(data, family=family)
    fit = fitted.fit(designs)
    assert_same_fit(fit, dense_fit(data, fitted.design_matrix(designs), family), family)
    for name, design in designs.items():
        alone = model(data[data.group == name], family=family).fit(design)
        assert_allclose(fit.sample(name).params, alone.params, atol=1e-9)


def test_a_series_has_the_coefficient_of_an_ordinary_regressor():
    data = table(6, 12, (5, 1)).assign(index=lambda d: 1e4 + 300 * np.sin(d.period))
    columns = np.column_stack([full_rank(spanning_columns(data, "AC")), data["index"]])
    dense, row = dense_fit(data, columns), model(data).fit("AC+index").to_frame().iloc[-1]
    assert (row.effect, row.label) == ("series", "index")
    assert (row.estimate, row.se) == pytest.approx((dense.params.iloc[-1], dense.bse.iloc[-1]))


def test_a_sample_is_the_common_part_plus_its_difference():
    fit = model(table(samples=3)).fit(difference="AC")
    frame, covariance = fit.to_frame(), fit.cov_params()
    names = frame.index[frame.part == "common"]
    differences = frame[frame.part == "difference"]
    assert_allclose(differences.groupby(["effect", "time"]).estimate.sum(), 0, atol=1e-12)
    for sample, signs in {"a": {"a": 1}, "c": {"a": -1, "b": -1}}.items():
        rows = np.array(
            [
                1.0 * (covariance.index == name)
                + sum(s * (covariance.index == f"diff[{k}]:{name}") for k, s in signs.items())
                for name in names
            ]
        )
        own = fit.sample(sample)
        assert_allclose(own.params, rows @ fit.params, atol=1e-12)
        assert_allclose(own.cov_params(), rows @ covariance.to_numpy() @ rows.T, atol=1e-12)
    implied = covariance.loc[["diff[a]:level", "diff[b]:level"], ["diff[a]:level", "diff[b]:level"]]
    assert frame.se["diff[c]:level"] == pytest.approx(np.sqrt(implied.to_numpy().sum()))
    assert sum(fit.sample(name).deviance for name in "abc") == pytest.approx(fit.deviance)


@pytest.mark.parametrize("family", ["lognormal", "quasipoisson"])
def test_gls_weights_each_sample_by_its_own_unrestricted_scale(family):
    data = table(samples=3)
    own = {name: model(rows, family=family).fit() for name, rows in data.groupby("group")}
    fitted = model(data, family=family, dispersion="separate")
    weights = 1 / data.group.map({name: fit.scale for name, fit in own.items()})
    dense = dense_fit(data, fitted.design_matrix(difference="AC"), family, weights)
    assert_same_fit(fitted.fit(difference="AC"), dense, family, has_one_scale=False)
    member = fitted.fit().sample("b")
    assert_allclose(member.bse, own["b"].bse)
    assert (member.scale, member.deviance) == pytest.approx((own["b"].scale, own["b"].deviance))


@pytest.mark.parametrize("samples, agree", [(2, True), (3, False)])
def test_ols_and_gls_give_the_same_f_only_for_two_samples(samples, agree):
    ols, gls = (
        model(table(samples=samples), family="lognormal", dispersion=kind).anova().to_frame()
        for kind in ("common", "separate")
    )
    assert np.allclose(ols.statistic[1:], gls.statistic[1:]) == agree


@pytest.mark.parametrize("restrict", ["difference", "common", "both"])
def test_each_row_of_the_table_is_a_test_of_nested_fits(restrict):
    data = table(samples=2)
    result = model(data, family="lognormal").anova(restrict=restrict).to_frame()
    big = dense_fit(data, full_rank(joint_columns(data, "APC", "APC")), "lognormal")
    for name, row in result[1:].iterrows():
        parts = {"difference": ("APC", name), "common": (name, "APC"), "both": (name, name)}
        small = dense_fit(data, full_rank(joint_columns(data, *parts[restrict])), "lognormal")
        assert (row.statistic, row.pvalue, row.df) == pytest.approx(big.compare_f_test(small))
        assert (row.sigma**2, row.aic) == pytest.approx((small.scale, small.aic))


def test_poisson_tables_use_the_likelihood_ratio():
    data = table(size=2000)
    row = model(data).anova().to_frame().loc["AP"]
    big, small = (dense_fit(data, full_rank(spanning_columns(data, d))) for d in ("APC", "AP"))
    assert row.statistic == pytest.approx(2 * (big.llf - small.llf))
    assert row.pvalue == pytest.approx(chi2.sf(row.statistic, 8))


def test_the_formula_gives_the_same_model(lung):
    options = {"exposure": "person_years", "sample": "sex", "family": "lognormal"}
    renamed = lung.rename(columns={"period": "year of diagnosis"})
    formula = "cases ~ apc(age, Q('year of diagnosis'))"
    fit = apcinv.APC.from_formula(formula, renamed, **options).fit()
    assert fit.params.equals(apcinv.APC(lung, "cases", **options).fit().params)

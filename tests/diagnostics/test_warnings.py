import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import apcinv
from apcinv.inference.bootstrap import _simulate
from apcinv.inference.families import FAMILIES, Response
from tests.support import dense_fit, full_rank, model, quietly, spanning_columns, table


def rows(n, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.integers(50, 55, n), "period": rng.integers(2000, 2005, n)})
    return data.assign(exposure=1.0, cases=rng.binomial(1, 0.05, n))


def test_quasibinomial_agrees_with_statsmodels():
    data = table(6, 6, (1, 1), 1).assign(exposure=400)
    rng = np.random.default_rng(0)
    data["cases"] = rng.binomial(400, rng.beta(30, 50, len(data)))
    big, small = (
        dense_fit(data, full_rank(spanning_columns(data, d)), "binomial") for d in ("APC", "AC")
    )
    scale = big.deviance / big.df_resid
    quasi, plain = model(data, family="quasibinomial"), model(data, family="binomial")
    np.testing.assert_allclose(quasi.fit().bse, plain.fit().bse * np.sqrt(scale))
    statistic = (small.deviance - big.deviance) / (small.df_resid - big.df_resid) / scale
    assert quasi.anova().to_frame().statistic["AC"] == pytest.approx(statistic)
    assert 'family="quasibinomial"' in " ".join(plain.anova().notes)
    with pytest.raises(apcinv.APCError, match="more events than trials"):
        model(data.assign(cases=401), family="quasibinomial")


def test_quasibinomial_draws_have_the_scale():
    ones = np.ones(20_000)
    response = Response(FAMILIES["quasibinomial"], ones, 40 * ones, ones)
    y = _simulate(response, 0 * ones, 3 * ones, np.random.default_rng(0))
    assert (y.mean(), y.var()) == pytest.approx((20, 30), rel=0.03)


@pytest.mark.parametrize(
    "family, peer", [("quasipoisson", sm.families.Poisson), ("quasibinomial", sm.families.Binomial)]
)
def test_sparse_rows_get_pearsons_scale_and_the_classical_f(family, peer):
    data = rows(6000)
    big, small = (
        sm.GLM(data.cases, full_rank(spanning_columns(data, d)), peer()).fit() for d in ("AP", "A")
    )
    quasi = model(data, family=family)
    fit, result = quasi.fit("AP"), quasi.anova(reference="AP", designs=["A"])
    assert fit.scale == pytest.approx(big.pearson_chi2 / big.df_resid, rel=1e-5)
    assert "Pearson's" in str(fit.summary())
    statistic = (small.deviance - big.deviance) / 4 / (big.deviance / big.df_resid)
    assert result.to_frame().statistic["A"] == pytest.approx(statistic)
    assert "bootstrap" in " ".join(result.notes)


def test_few_events_in_sparse_rows_warn_at_the_fit():
    with pytest.warns(apcinv.APCWarning, match="scale is uncertain"):
        fit = model(rows(1500), family="quasipoisson").fit("AP")
    assert "uncertain" in str(fit.summary())


def test_sparse_poisson_rows_are_seldom_called_overdispersed():
    data, rng = rows(3000), np.random.default_rng(1)
    rate = 0.01 * 2.5 ** (data.age - 50)

    def rejects(mean):
        with quietly():
            result = model(data.assign(cases=rng.poisson(mean))).anova(reference="A", designs=[])
        return result.diagnostics.pvalue["overdispersion"] < 0.05

    assert sum(rejects(rate) for _ in range(40)) <= 5
    assert rejects(rate * rng.gamma(0.3, 1 / 0.3, len(data)))


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_many_rows_with_few_parameters_need_no_advice(family):
    data = apcinv.datasets.load("gss_fertility").query("age <= 77").dropna(subset="kids")
    data = data.assign(y=(data.kids >= 2).astype(int))
    splines = apcinv.Splines(age=4, period=3, cohort=4)
    with quietly():
        text = " ".join(apcinv.APC(data, "y", family=family, splines=splines).anova().notes)
    assert "under 5" not in text
    assert "not normal" not in text


@pytest.mark.parametrize("family", [name for name, f in FAMILIES.items() if not f.is_ordered])
def test_small_tables_point_to_the_bootstrap(family):
    data = table(8, 8, (1, 1), 2).assign(exposure=60)
    data["cases"] = np.random.default_rng(0).poisson(3, len(data)).clip(min=1)
    notes = model(data, family=family).anova(designs=["AC"]).notes
    assert any("under 5" in note and "bootstrap" in note for note in notes)


def test_a_scale_that_rests_on_a_few_rows_warns():
    data = rows(6000)
    data.loc[data.cases.idxmax(), "exposure"] = 0.005
    with pytest.warns(apcinv.APCWarning, match="rests on a few rows"):
        model(data, family="quasipoisson").fit("AP")

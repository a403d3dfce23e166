import numpy as np
import pytest
from scipy import stats

import apcinv
from apcinv.inference import diagnostics
from tests.support import danish_mortality, dense_fit, model, table


@pytest.mark.parametrize(
    "family, samples, expected",
    [
        ("poisson", 2, ["overdispersion"]),
        ("binomial", 1, ["overdispersion"]),
        ("quasipoisson", 2, ["equal_dispersion", "constant_variance", "overdispersion"]),
        ("lognormal", 1, ["normality", "constant_variance"]),
        ("gaussian", 2, ["normality", "equal_dispersion", "constant_variance"]),
    ],
)
def test_only_those_that_apply_are_shown(family, samples, expected):
    shown = model(table(samples=samples), family=family).anova(designs=[]).diagnostics
    assert shown.index.tolist() == [*expected, "serial_correlation"]
    assert shown.columns.tolist() == ["statistic", "df", "pvalue"]


def test_normality_and_overdispersion_equal_their_textbook_forms():
    data = table(8, 8)
    fitted = model(data, family="lognormal")
    expected = stats.jarque_bera(dense_fit(data, fitted.design_matrix(), "lognormal").resid)
    row = fitted.anova(designs=[]).diagnostics.loc["normality"]
    assert (row.statistic, row.pvalue) == pytest.approx(tuple(expected))
    result = model(data).anova(designs=[])
    pearson = dense_fit(data, fitted.design_matrix()).pearson_chi2
    assert result.diagnostics.statistic["overdispersion"] == pytest.approx(pearson)
    assert 'use family="quasipoisson"' in result.notes[0]


def test_bartlett_equals_scipys_on_samples_with_a_mean_each():
    rng = np.random.default_rng(0)
    samples = [rng.normal(0, sd, n) for sd, n in [(1, 8), (2, 12), (1.5, 30)]]
    squares = np.array([len(x) * x.var() for x in samples])
    outcome = diagnostics.equal_dispersion(squares, np.array([7, 11, 29]))
    assert (outcome.statistic, outcome.pvalue) == pytest.approx(tuple(stats.bartlett(*samples)))


def test_bartlett_is_the_likelihood_ratio_of_the_one_sample_fits(lung):
    options = {"exposure": "person_years", "family": "lognormal"}
    joint = apcinv.APC(lung, "cases", sample="sex", **options)
    apart = sum(apcinv.APC(rows, "cases", **options).fit().llf for _, rows in lung.groupby("sex"))
    expected = 2 * (apart - joint.fit().llf) * 80 / 144 / (1 + 1 / 80)
    result = joint.anova()
    assert result.diagnostics.statistic["equal_dispersion"] == pytest.approx(expected)
    assert 'use dispersion="separate"' in str(result)


@pytest.mark.slow
def test_variance_that_falls_with_the_count_is_caught_and_weights_cure_it():
    data = danish_mortality().rename(columns={"deaths": "cases", "person_years": "exposure"})
    data["expected"] = model(data, sample="sex").fit(difference="AP").fittedvalues
    rng, rejected = np.random.default_rng(1), {None: 0, "expected": 0}
    for _ in range(30):
        data["cases"] = rng.poisson(data.expected)
        for weights in rejected:
            result = model(data, sample="sex", family="lognormal", weights=weights).anova(
                designs=[]
            )
            rejected[weights] += result.diagnostics.pvalue["constant_variance"] < 0.05
            assert weights or "variance falls with the cell count" in " ".join(result.notes)
    assert rejected[None] == 30 and rejected["expected"] <= 5


def test_no_advice_where_the_assumptions_hold():
    data = table(10, 10, samples=2)
    data["cases"] = data.exposure * np.exp(np.random.default_rng(3).normal(-5, 0.1, len(data)))
    result = model(data, family="lognormal").anova()
    assert (result.diagnostics.pvalue > 0.05).all() and len(result.notes) == 1

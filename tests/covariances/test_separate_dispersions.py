"""Under separate dispersions, a test has the df of the scales that it rests on."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.oneway import anova_generic

import apcinv

s, age, period = np.indices((4, 7, 5)).reshape(3, -1)
DATA = pd.DataFrame({"s": s, "age": age, "period": period})
DATA["y"] = np.random.default_rng(3).normal(0, 1 + s)
FIT = apcinv.APC(DATA, "y", sample="s", family="gaussian", dispersion="separate").fit()
ALONE = [apcinv.APC(rows, "y", family="gaussian").fit() for _, rows in DATA.groupby("s")]


def test_one_sample_gets_the_tests_and_limits_that_it_has_alone():
    joint, alone = apcinv.drifts(FIT), apcinv.drifts(ALONE[2])
    assert_allclose(joint.tests.query("sample == 2").pvalue, alone.tests.pvalue)
    assert_allclose(joint.to_frame().query("sample == 2").upper, alone.to_frame().upper, atol=1e-7)
    assert_allclose(FIT.sample(2).conf_int(), ALONE[2].conf_int())
    assert_allclose(FIT.sample(2).pvalues, ALONE[2].pvalues)


def test_a_pair_gets_welchs_degrees_of_freedom():
    row = apcinv.pairwise(FIT, "cohort").to_frame().query("first == 0 and second == 3").iloc[0]
    scales = np.array([ALONE[0].scale, ALONE[3].scale])
    df = ALONE[0].df_resid * scales.sum() ** 2 / (scales @ scales)
    assert row.denominator_df == pytest.approx(df)
    assert row.pvalue == pytest.approx(stats.f.sf(row.statistic, row.df, df))


def test_a_difference_from_the_mean_gets_satterthwaites():
    parts = np.array([fit.scale for fit in ALONE]) * np.array([9, 1, 1, 1])
    df, name = ALONE[0].df_resid * parts.sum() ** 2 / (parts @ parts), "diff[0]:dd_age_3"
    assert FIT.pvalues[name] == pytest.approx(2 * stats.t.sf(abs(FIT.tvalues[name]), df))


def test_equal_drifts_is_welchs_analysis_of_variance():
    drifts = pd.concat([apcinv.drifts(fit).to_frame().head(1) for fit in ALONE])
    n = np.full(4, ALONE[0].df_resid + 1)
    expected = anova_generic(drifts.estimate.to_numpy(), drifts.se.to_numpy() ** 2 * n, n)
    found = apcinv.drifts(FIT).tests.loc["equal net drifts"]
    assert_allclose([found.denominator_df, found.pvalue], [expected.df[1], expected.pvalue])


@pytest.mark.filterwarnings("ignore:Too few rows")
def test_a_statistic_stands_under_the_name_of_its_distribution():
    rows = DATA.assign(unit=np.arange(len(DATA)) % 14)
    fit = apcinv.APC(rows, "y", family="gaussian", cluster="unit").fit("t")
    test = apcinv.hypothesis(fit, "age_cohort_slope = 0.1")
    assert test.pvalue == pytest.approx(stats.f.sf(test.statistic, 1, 13))
    assert "F  df  Denominator df" in str(test) and "Chi-squared" not in str(test)

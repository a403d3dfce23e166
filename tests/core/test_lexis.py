import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import apcinv
from tests.support import dense_fit, dummies, full_rank, model, table


def test_table_1_of_the_two_sample_paper():
    data = table(6, 8, (5, 3))
    data["age"] = [f"{a + 30}-{a + 34}" for a in data.age]
    data["period"] = [f"{p + 4}-{p + 6}" for p in data.period]
    lexis = model(data).lexis
    assert (lexis.G, lexis.H, lexis.frobenius_number, lexis.sylvester_count) == (5, 3, 7, 4)
    assert lexis.skipped_indices == [4, 5, 7, 10, 42, 45, 47, 48]
    assert lexis.skipped_cohorts[0] == 1985.5 - 77.5 + 1
    assert len(lexis.cohorts) == 39


@given(st.integers(1, 7), st.integers(1, 7), st.sampled_from([0.25, 1, 2, 5]))
def test_skipped_cohorts_follow_the_coin_problem(first, second, unit):
    divisor = np.gcd(first, second)
    G, H = first // divisor, second // divisor
    lexis = model(table(H + 2, G + 1, (first * unit, second * unit))).lexis
    assert (lexis.G, lexis.H, lexis.divisor) == (G, H, divisor * unit)
    payable = {g * G + h * H for g in range(50) for h in range(50)}
    unpayable = [c for c in range(G * H) if c not in payable]
    assert lexis.sylvester_count == len(unpayable) == len(lexis.skipped_cohorts) / 2
    assert lexis.frobenius_number == max(unpayable, default=-1)


@pytest.mark.parametrize("dropped", [[], ["age"], ["period"]])
def test_any_two_scales_give_the_same_fit(dropped):
    data = table(5, 12, (5, 1))
    other = data.assign(cohort=data.period - data.age).drop(columns=dropped)
    if dropped:  # A rectangle of age by period is a parallelogram in the other two.
        assert model(other).lexis.G == 5
    pd.testing.assert_series_equal(model(other).fit().params, model(data).fit().params)


def test_three_scales_must_agree():
    data = table().assign(cohort=lambda d: d.period - d.age)
    data.loc[7, "cohort"] += 1
    with pytest.raises(apcinv.DataError, match="row 7 has 1962 where they give 1961"):
        model(data)
    assert model(data, age="age", period="period").fit().nobs == 30


def test_cohort_labels_are_adopted_but_coarser_ones_are_refused(belgium):
    born = belgium.period.str[:4].astype(int) - belgium.age.str[:2].astype(int)
    labelled = belgium.assign(cohort=[f"{year - 5}-{year + 4}" for year in born])
    assert apcinv.APC(labelled, "deaths").lexis.cohorts.index[0] == "1875-1884"
    coarse = table().assign(cohort=lambda d: (d.period - d.age) // 5 * 5)
    coarse["cohort"] = [f"{year}-{year + 4}" for year in coarse.cohort]
    with pytest.raises(apcinv.DataError, match="does not agree"):
        model(coarse)


def test_a_triangle_is_anchored_at_an_observed_corner_and_says_where():
    claims = apcinv.datasets.load("taylor_ashe_claims")
    fit = apcinv.APC(claims, "paid", family="quasipoisson").fit()
    assert "anchored at age 1, period 11" in str(fit.summary())
    at = fit.predictor.set_axis(pd.MultiIndex.from_frame(claims[["age", "cohort"]]))
    expected = [at[1, 10], at[1, 10] - at[2, 9], at[1, 10] - at[1, 9]]
    assert_allclose(fit.params[:3], expected)


def test_single_ages_by_five_year_cohorts():
    data = table(12, 6, (1, 5)).rename(columns={"period": "cohort"})
    fitted = model(data)
    columns = np.hstack([dummies(data.age), dummies(data.cohort), dummies(data.age + data.cohort)])
    fit, dense = fitted.fit(), dense_fit(data, full_rank(columns))
    assert (len(fit.params), fit.df_resid) == (len(dense.params), dense.df_resid)
    for design in ["APC", "AP", "Cd", "A", "P", "C", "tA", "tP", "tC"]:
        fit = fitted.fit(design)
        assert len(fit.params) == fit.nobs - fit.df_resid
        assert_allclose(fitted.design_matrix(design) @ fit.params, fit.predictor)


def test_rounded_times_fall_into_one_cohort():
    triangles = apcinv.datasets.load("dk_lung_cancer_triangles")
    fitted = apcinv.APC(triangles, "cases", exposure="person_years")
    assert len(fitted.lexis.cohorts) == np.rint(3 * (triangles.period - triangles.age)).nunique()
    with pytest.warns(apcinv.APCWarning, match="do not determine"):
        fit = fitted.fit()
    scales = [triangles.age, triangles.period, triangles.period - triangles.age]
    columns = full_rank(np.hstack([dummies(values) for values in scales]))
    dense = dense_fit(triangles.rename(columns={"person_years": "exposure"}), columns)
    assert fit.df_resid == dense.df_resid
    assert fit.deviance == pytest.approx(dense.deviance)


@pytest.mark.parametrize(
    "ages, message",
    [
        (["0", "1-4", "5-9", "10-14", "15-19", "20-24"], "uneven groups: 0, 1-4"),
        (["0-4", "5-9", "12-16", "17-21", "22-26", "27-31"], "uneven groups: 12-16"),
        ([0, 1, 5, 10, 15, 20], "uneven groups: 0, 1, 5"),
        ([30, 35, 40, 50, 60, 70], "uneven groups"),
        ([30, 35, 40, 47, 50, 55], "uneven groups"),
        ([30, 31.4142, 33.1416, 37.7183, 40, 45], "no grid"),
        (["0-4", "5-9", "10-14", "5-14", "15-19", "20-24"], "overlapping groups: 5-9 and 5-14"),
        (["0-4", "5-9", "10-14", "10+", "15-19", "20-24"], "open group '10\\+' overlaps"),
    ],
)
def test_uneven_and_overlapping_groups_are_refused(ages, message):
    data = table(6, 7, (1, 5))
    data["age"] = data.age.map(dict(zip(range(20, 26), ages, strict=True)))
    with pytest.raises(apcinv.DataError, match=message):
        model(data)


@pytest.mark.parametrize(
    "shape, message",
    [
        ((6, 1, (1, 1)), "'period' has only 1980"),
        ((6, 5, (5, 1)), "5 for period.*at least 6"),
        ((3, 9, (5, 3)), "3 for age.*at least 4"),
    ],
)
def test_too_few_groups(shape, message):
    with pytest.raises(apcinv.DataError, match=f"Too few groups.*{message}"):
        model(table(*shape))


def test_ungrouped_ages_are_refused():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.uniform(20, 80, 50_000), "cases": 1})
    data["period"] = rng.integers(1990, 2000, len(data))
    with pytest.raises(apcinv.DataError, match="limit is 6,000.*ungrouped"):
        apcinv.APC(data, "cases")

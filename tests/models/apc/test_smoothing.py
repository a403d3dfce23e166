"""Smoothed fits: what must not change them, what takes them, and what they refuse."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import apcinv
from apcinv.inference import smoothing

few = settings(max_examples=3, deadline=None, derandomize=True)
PERIODS = {
    "even": range(1980, 2015, 5),
    "mixed": range(1990, 2002),
    "irregular": [1980, 1985, 2000, 2005, 2020],
}
layouts = st.sampled_from(sorted(PERIODS))


def table(layout="even", samples="ab"):
    index = pd.MultiIndex.from_product([list(samples), range(20, 55, 5), PERIODS[layout]])
    data, rng = index.to_frame(False, ["s", "age", "period"]), np.random.default_rng(0)
    cohort, own = data.period - data.age, pd.factorize(data.s)[0]
    mean = np.sin(data.age / 12) / 2 + np.cos(data.period / 7) / 5 + np.sin(cohort / 10 + own) / 3
    return data.assign(
        y=mean + rng.normal(0, 0.1, len(data)), cases=rng.poisson(100 * np.exp(mean)), n=1000
    )


def means(data, **options):
    return apcinv.APC(data, "y", sample="s", family="gaussian", smooth=True, **options)


def rates(data, **options):
    return apcinv.APC(data, "cases", exposure="n", sample="s", smooth=True, **options)


@cache
def fitted(layout="even", samples="ab"):
    return rates(table(layout, samples)).fit()


def assert_same_curves(first, second):
    assert_allclose(first.smoothing.edf, second.smoothing.edf, atol=1e-3)
    one, other = (apcinv.detrend(fit.sample("a")).to_frame() for fit in (first, second))
    assert_allclose(one[["estimate", "se"]], other[["estimate", "se"]], atol=1e-5)


@few
@given(layouts, st.floats(-1, 1), st.floats(-1, 1))
def test_a_linear_trend_in_one_sample_changes_only_its_plane(layout, by_age, by_period):
    data = table(layout)
    plane = (data.s == "a") * (3 + by_age * data.age + by_period * (data.period - 2000))
    plain, tilted = means(data).fit(), means(data.assign(y=data.y + plane)).fit()
    assert_same_curves(plain, tilted)
    assert_allclose(tilted.predictor, plain.predictor + plane, atol=1e-5)


@few
@given(layouts, st.permutations("abc"))
def test_the_order_of_samples_and_rows_changes_nothing(layout, order):
    data = table(layout, "abc")
    moved = data.assign(s=pd.Categorical(data.s, order)).sample(frac=1, random_state=0)
    assert_same_curves(fitted(layout, "abc"), rates(moved).fit())


@few
@given(layouts, st.integers(-20, 40), st.integers(-1900, 100))
def test_the_origin_of_time_changes_nothing(layout, ages, periods):
    data = table(layout)
    plain = fitted(layout)
    shifted = rates(data.assign(age=data.age + ages, period=data.period + periods)).fit()
    assert_same_curves(plain, shifted)
    assert_allclose(shifted.predictor, plain.predictor, atol=1e-5)


@pytest.mark.parametrize("layout", PERIODS)
def test_a_very_large_penalty_gives_each_sample_its_plane(layout, monkeypatch):
    data = table(layout)

    def held(start, terms, amounts, unit, offset, prior):
        amounts = np.full(len(terms), 1e12 * unit)
        return smoothing._Round(smoothing._refit(start, terms, amounts, offset), amounts, True)

    monkeypatch.setattr(smoothing, "_search", held)
    fit = rates(data).fit()
    for _, rows in data.groupby("s"):
        columns = sm.add_constant(rows[["age", "period"]])
        plane = sm.GLM(rows.cases, columns, sm.families.Poisson()).fit()
        assert_allclose(fit.fittedvalues[rows.index], plane.fittedvalues, rtol=1e-6)
    assert fit.df_resid == pytest.approx(len(data) - 6, abs=1e-4)


def test_wide_ages_by_single_years_leave_no_saw_tooth():
    data = apcinv.datasets.load("dk_mortality").query("sex == 'female' and 30 <= age < 80")
    data = data.assign(age=data.age // 5 * 5).groupby(["age", "period"], as_index=False).sum()

    def tooth(smooth):
        fit = apcinv.APC(data, "deaths", exposure="person_years", smooth=smooth).fit()
        curve = apcinv.detrend(fit).to_frame().query("effect == 'cohort'").estimate
        steps = np.diff(curve)
        return np.ptp([steps[phase::5].mean() for phase in range(5)])

    assert tooth(True) < 0.005 < 0.03 < tooth(False)


def test_the_design_matrix_is_anchored_where_the_smoothed_fit_is():
    model = rates(table().query("s == 'a' or period >= 1990"))
    fit = model.fit()
    assert_allclose(model.design_matrix() @ fit.params, fit.predictor, atol=1e-9)


def test_a_longer_last_wave_fits_under_a_survey_design():
    rng, waves = np.random.default_rng(1), ["2011-2012", "2013-2014", "2015-2016", "2017-2020"]
    people = pd.DataFrame({"age": rng.integers(20, 35, 600), "period": rng.choice(waves, 600)})
    people = people.assign(
        y=np.sin(people.age / 3) + rng.normal(size=600),
        w=rng.uniform(1, 3, 600),
        psu=rng.integers(0, 40, 600),
    )
    options = {"family": "gaussian", "survey_weights": "w", "cluster": "psu"}
    with pytest.raises(apcinv.DataError, match="smooth=True or splines="):
        apcinv.APC(people, "y", **options)
    fit = apcinv.APC(people, "y", smooth=True, **options).fit()
    assert_allclose(fit.predict(people), fit.fittedvalues, atol=1e-9)
    assert np.average(fit.resid, weights=people.w) == pytest.approx(0, abs=1e-9)
    assert (fit.bse > 0).all()


def test_a_pickled_fit_keeps_its_smoothing():
    fit = fitted()
    copy = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(copy.smoothing, fit.smoothing)
    assert str(apcinv.drifts(copy).summary()) == str(apcinv.drifts(fit).summary())


def test_side_by_side_shows_the_fraction_of_the_residual_df():
    fit = fitted()
    shown = str(apcinv.side_by_side({"smoothed": fit}))
    assert f"{fit.df_resid:.1f}" in next(row for row in shown.splitlines() if "Resid. df" in row)


def test_a_search_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(smoothing, "MAX_ROUNDS", 1)
    with pytest.warns(apcinv.APCWarning, match="smoothing did not converge"):
        fit = rates(table()).fit()
    assert "did not converge" in " ".join(str(fit.summary()).split())


def test_smoothing_excludes_splines():
    with pytest.raises(apcinv.APCError, match=r"smooth=True .* splines= .* one or the other"):
        rates(table(), splines=apcinv.Splines(age=4))


@pytest.mark.parametrize("smoothed", ["small", "big"])
def test_compare_refuses_a_smoothed_fit(smoothed):
    data = table()
    small, big = (
        apcinv.APC(data, "cases", exposure="n", sample="s", smooth=name == smoothed).fit(
            difference=design
        )
        for name, design in (("small", "AP"), ("big", "APC"))
    )
    with pytest.raises(apcinv.APCError, match=rf"{smoothed} is smoothed.*anova"):
        apcinv.compare(small, big)


def test_refusals_name_what_the_user_gave():
    data = table()
    with pytest.raises(apcinv.APCError, match="Leave out smooth=True"):
        apcinv.apc_i(rates(data))
    with pytest.raises(apcinv.APCError, match=r"one design.*splines="):
        rates(data).fit({"a": "AC", "b": "AP"})
    with pytest.raises(apcinv.DataError, match=r"Relax one\.$"):
        apcinv.bounds(fitted(), age=apcinv.Slope(1), period=apcinv.Slope(1))


@pytest.mark.parametrize("smooth", [True, False])
def test_a_back_test_refuses_a_series_in_the_differences(smooth):
    data = table().assign(z=lambda rows: np.sin(rows.period))
    model = apcinv.APC(data, "cases", exposure="n", sample="s", smooth=smooth)
    with pytest.raises(apcinv.APCError, match="without covariates or series"):
        apcinv.backtest(model.fit(difference="AC + z"), 2)

"""Samples with different calendars: each view reports all that the fit determines, and no more."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import apcinv
from tests.support import dummies, quietly

REFERENCES = {"ref_age": 26, "ref_period": 2000}
OWN_LINE = [
    lambda fit: apcinv.drifts(fit, **REFERENCES),
    lambda fit: apcinv.carstensen(fit, "ACP", weights="equal", ref_cohort=1974),
    lambda fit: apcinv.carstensen(fit, "AdPC", ref_cohort=1974, ref_period=2000),
]
METHODS = ("ends", "mean", "weighted")


def survey(calendars, seed=0, holes=0):
    """A calendar is the step of ages, the step of waves, and the waves before and after 2000."""
    rng, frames = np.random.default_rng(seed), []
    for name, (width, step, before, after) in zip("abc", calendars, strict=False):
        levels = [range(20, 39, width), 2000 + step * np.arange(-before, after + 1)]
        cells = pd.MultiIndex.from_product(levels, names=["age", "period"]).to_frame(index=False)
        gone = rng.choice(cells.index[cells.period != 2000], holes, replace=False)
        frames.append(cells.drop(gone).assign(country=name))
    data = pd.concat(frames * 2, ignore_index=True)
    return data.assign(y=0.03 * data.period - 60 + rng.normal(size=len(data)))


def fitted(data, **designs):
    sample = "country" if data.country.nunique() > 1 else None
    with quietly():
        return apcinv.APC(data, "y", family="gaussian", sample=sample).fit(**designs)


def shown(view, name=None):
    frame = view.to_frame()
    frame = frame if name is None else frame[frame["sample"] == name]
    frame = frame[frame.effect != "marginal_drift"]  # of another model, on the joint grid
    return frame.set_index(["effect", "label"]).estimate.dropna()


calendars = st.tuples(*(st.integers(low, high) for low, high in [(1, 2), (1, 3), (1, 2), (2, 3)]))


@settings(max_examples=8)
@given(st.lists(calendars, min_size=2, max_size=2), st.integers(0, 999), st.integers(0, 2))
def test_a_sample_has_the_view_that_it_has_alone_whatever_null_vector_is_added(both, seed, holes):
    data = survey(both, seed, holes)
    with quietly():
        try:
            fit, alone = fitted(data), fitted(data[data.country == "a"])
        except apcinv.DataError:
            assume(False)
        for view in OWN_LINE:
            pd.testing.assert_series_equal(shown(view(fit), "a"), shown(view(alone)), atol=1e-8)
        views = [*OWN_LINE, *(lambda f, m=m: apcinv.detrend(f, method=m) for m in METHODS)]
        before = [shown(view(fit)) for view in views]
        scales, rng = fit._record.space.grid.scales, np.random.default_rng(seed)
        for sample, (_, rows) in zip(
            fit._record.estimate.samples, data.groupby("country"), strict=True
        ):
            times = [rows.age, rows.period, rows.period - rows.age]
            dense = [t.to_numpy()[:, None] == s.times for t, s in zip(times, scales, strict=True)]
            null = null_space(np.hstack(dense) * 1.0)
            sample.effects[:] += null @ rng.normal(size=null.shape[1])
        for old, view in zip(before, views, strict=True):
            pd.testing.assert_series_equal(shown(view(fit)), old, atol=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_samples_on_different_lattices_are_detrended_apart(method):
    data = survey([(1, 2, 4, 4), (1, 4, 2, 2)])
    with quietly():
        view = apcinv.detrend(fitted(data), method=method)
        for name, rows in data.groupby("country"):
            alone = shown(apcinv.detrend(fitted(rows), method=method))
            own, alone = (s.drop("period", level="effect") for s in (shown(view, name), alone))
            pd.testing.assert_series_equal(own, alone, atol=1e-8)
    gap = shown(view, "a - b")
    assert set(gap.index.get_level_values("effect")) == {"period"}
    assert_allclose(gap, (shown(view, "a") - shown(view, "b"))[gap.index], atol=1e-9)
    assert "for age, cohort each is detrended by itself" in " ".join(view.summary().notes)


def test_a_shared_cohort_effect_settles_a_samples_own_levels():
    fit = fitted(survey([(1, 2, 4, 4), (1, 4, 2, 2)]), difference="AP")
    view = apcinv.detrend(fit, method="weighted")
    assert_allclose(shown(view, "a - b")["cohort"], 0)
    assert len(shown(view, "a - b")["age"]) == 19


def test_waves_that_never_coincide_are_detrended_apart():
    data = survey([(1, 2, 2, 2), (1, 2, 2, 2)])
    data["period"] += data.country == "b"
    own = shown(apcinv.detrend(fitted(data), method="weighted"), "b")["period"]
    alone = shown(apcinv.detrend(fitted(data[data.country == "b"]), method="weighted"))["period"]
    pd.testing.assert_series_equal(own, alone, atol=1e-8)


def test_fixed_effects_leave_the_bends_of_age_and_period_and_no_drift():
    wages = apcinv.datasets.load("psid_wages")
    with quietly():
        fit = apcinv.APC(wages, "wage", family="lognormal", person="id", panel="fixed").fit()
        drifts, rates = shown(apcinv.drifts(fit)), shown(apcinv.carstensen(fit))
    assert set(drifts[drifts != 0].index.get_level_values("effect")) == {
        "age_deviation",
        "period_deviation",
    }
    columns = np.hstack([dummies(wages.period), dummies(wages.age)])
    within = pd.DataFrame(np.column_stack([np.log(wages.wage), columns]))
    within = (within - within.groupby(wages.id.to_numpy()).transform("mean")).to_numpy()
    period = np.linalg.lstsq(within[:, 1:], within[:, 0], rcond=1e-9)[0][: wages.period.nunique()]
    for bend in (drifts["period_deviation"], rates["period"]):
        assert_allclose(np.diff(bend, 2), np.diff(period, 2), atol=1e-9)


@pytest.mark.parametrize("design", ["A", "AP", "Pd"])
def test_a_design_without_cohort_does_not_bring_back_what_fixed_effects_absorb(design):
    wages = apcinv.datasets.load("psid_wages")
    with quietly():
        model = apcinv.APC(wages, "wage", family="lognormal", person="id", panel="fixed")
        view = apcinv.drifts(model.fit(design))
    counts = view.to_frame().groupby("effect").estimate.count()
    assert counts[["net_drift", "local_drift", "cohort_deviation"]].sum() == 0
    assert counts["period_deviation"] == 7
    assert view.tests.pvalue[["all period ratios = 1", "all local drifts = net drift"]].isna().all()


def test_equal_drifts_are_tested_on_the_waves_in_common():
    data = survey([(1, 2, 4, 4), (1, 4, 2, 2)])
    test = apcinv.drifts(fitted(data)).tests.loc["equal net drifts"]
    data["y"] += 0.2 * (data.period - 2000) * (data.country == "b")
    assert test.df == 1 and test.pvalue > 0.01
    assert apcinv.drifts(fitted(data)).tests.pvalue["equal net drifts"] < 1e-9


def test_the_intrinsic_estimator_says_why_a_sample_is_blank():
    view = apcinv.intrinsic(fitted(survey([(1, 1, 4, 4), (1, 2, 2, 2)])))
    assert len(shown(view, "a")["age"]) == 19
    assert "The effects of b are blank" in " ".join(view.summary().notes)

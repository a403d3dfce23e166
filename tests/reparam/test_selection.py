"""A trend that leaves out many cells for their lack of events is withheld."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcinv
from tests.support import model, quietly, table


def emptied(cohorts, samples=1):
    """Ten ages by ten periods, with no events in the first sample's youngest cohorts."""
    data = table(10, 10, samples=samples)
    data.loc[(data.period - data.age > 1969 - cohorts) & (data.group == "a"), "cases"] = 0
    with quietly():
        return data, model(data).fit()


def blank_effects(view, sample=None):
    frame = view.to_frame()
    frame = frame if sample is None else frame[frame["sample"] == sample]
    counts = frame.groupby("effect").estimate.count()
    return set(counts.index[counts == 0])


def test_a_few_empty_cohorts_cost_only_the_local_drifts_of_their_ages():
    data, fit = emptied(2)
    view = apcinv.drifts(fit)
    local = view.to_frame().query("effect == 'local_drift'").estimate
    older = data[data.age > 21].groupby("age")
    slopes = [np.polyfit(rows.period, fit.predictor[rows.index], 1)[0] for _, rows in older]
    assert_allclose(local, [np.nan, np.nan, *slopes])
    assert not blank_effects(view) and view.tests.pvalue.notna().all()
    assert view.tests.df["all local drifts = net drift"] == 8
    assert " ".join(view.summary().notes).count("the local drifts at ages 20 to 21.") == 1


def test_many_empty_cohorts_cost_all_that_rests_on_the_cohort_slope():
    _, fit = emptied(3, samples=2)
    with pytest.warns(apcinv.APCWarning, match=r"the net drift .* \(a\)"):
        view = apcinv.drifts(fit, reference="b")
    curves = {"cross_sectional_age", "temporal_trend"}
    assert blank_effects(view, "a") == {"net_drift", "period_ratio", "cohort_deviation", *curves}
    assert blank_effects(view, "a vs b") == {f"{curve}_ratio" for curve in curves}
    assert not blank_effects(view, "b")
    untested = view.tests[view.tests.pvalue.isna()]
    assert untested.index.tolist() == [
        "net drift = 0",
        "all period ratios = 1",
        "all local drifts = net drift",
        "equal net drifts",
    ]
    assert view.tests.df["equal local drifts"] == 7
    assert "Left blank" in str(view.summary())


def test_carstensens_drift_is_withheld_unless_cases_are_the_weights():
    _, fit = emptied(3)
    assert not blank_effects(apcinv.carstensen(fit))
    with pytest.warns(apcinv.APCWarning, match='weights="cases"'):
        assert blank_effects(apcinv.carstensen(fit, weights="equal")) == {"drift"}


def test_ages_without_events_cost_no_drift():
    data = table(10, 10)
    data.loc[data.age < 23, "cases"] = 0
    with quietly():
        views = [apcinv.drifts(model(rows).fit()) for rows in (data, data[data.age >= 23])]
    assert views[0].to_frame().estimate[0] == pytest.approx(views[1].to_frame().estimate[0])


def test_mesothelioma_keeps_its_net_drift_and_most_local_drifts():
    with quietly():
        fit = apcinv.APC(apcinv.datasets.load("uk_mesothelioma"), "deaths").fit()
        view = apcinv.drifts(fit)
    local = view.to_frame().query("effect == 'local_drift'")
    assert not blank_effects(view)
    assert local.time[pd.isna(local.estimate)].tolist() == list(range(25, 33))

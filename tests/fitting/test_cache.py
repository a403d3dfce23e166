"""What fits on one grid share never changes a result."""

import numpy as np
import pandas as pd
import pytest

import apcinv
from apcinv._utils import cache
from tests.support import dense_fit, full_rank, model, quietly, spanning_columns, table


def test_shared_rows_and_labels_give_what_fresh_ones_do(monkeypatch):
    lung = apcinv.datasets.load("us_lung_cancer")
    lung["x"] = np.random.default_rng(0).normal(3, 1, len(lung))
    lung.loc[(lung.sex == "male") & (lung.age == lung.age.iloc[0]), "cases"] = 0
    formula = "cases ~ apc(age, period) + x"
    with pytest.warns(apcinv.APCWarning, match="No events"):
        fit = apcinv.APC.from_formula(formula, lung, exposure="person_years", sample="sex").fit()
    choices = [{}, {"covariates": "mean"}, {"ref_period": lung.period.iloc[0]}]
    calls = [(f, c) for f in (fit, fit.sample("male"), fit.sample("female")) for c in choices]
    with monkeypatch.context() as patch:
        patch.setattr(cache, "MAX_BYTES", -1)
        fresh = [apcinv.drifts(one, **choice).to_frame().copy(deep=True) for one, choice in calls]
    for (one, choice), expected in zip(calls * 2, fresh * 2, strict=True):
        frame = apcinv.drifts(one, **choice).to_frame()
        pd.testing.assert_frame_equal(frame, expected, check_exact=True)
        frame.loc[0, ["effect", "label"]] = "changed"
        frame.loc[1, "time"] = -1.0


def test_fits_on_one_grid_share_a_problem_and_keep_their_own_numbers():
    first, second = table(seed=1), table(seed=2).assign(cases=lambda d: d.cases * (d.age > 20))
    with quietly():
        fits = [model(data).fit("AP") for data in (first, second, first)]
    assert fits[0]._record.solution.problem is fits[1]._record.solution.problem
    assert fits[0].params.equals(fits[2].params)
    rest = second[second.age > 20]
    dense = dense_fit(rest, full_rank(spanning_columns(rest, "AP")))
    assert fits[1].deviance == pytest.approx(dense.deviance)


def test_a_caller_cannot_change_the_next_frames_names():
    view = apcinv.drifts(model(table()).fit())
    frame = view.to_frame()
    frame.columns.name, frame.loc[0, "sample"] = "mine", "mine"
    frame.index.name = "mine"
    again = view.to_frame()
    assert again.index.name is None
    assert again.columns.name is None and again["sample"][0] is None


def new_object(*_):
    return object()


@pytest.mark.parametrize("limit", [("MAX_ITEMS", 2), ("MAX_BYTES", 25)])
def test_a_full_cache_drops_what_was_used_longest_ago(limit, monkeypatch):
    monkeypatch.setattr(cache, *limit)
    lookup = cache.cached(lambda *_: 10)(new_object)
    a, b, _, _ = map(lookup, "abac")
    assert lookup("a") is a and lookup("b") is not b


def test_a_value_too_large_for_the_cache_is_not_kept():
    lookup = cache.cached(lambda *_: cache.MAX_BYTES + 1)(new_object)
    assert lookup(1) is not lookup(1)


def test_every_argument_is_in_the_key():
    lookup, ones = cache.cached(lambda *_: 0)(new_object), np.ones(2)
    calls = [(1,), (1.0,), (True,), (1, None), (ones,), (ones[None],), ({"a": ones},), ({"b": 1},)]
    assert len({lookup(*call) for call in calls * 2}) == len(calls)
    assert lookup(ones) is lookup(ones.copy())


def test_a_function_that_reads_more_than_its_arguments_cannot_be_cached():
    option = 1
    with pytest.raises(TypeError, match="arguments"):
        cache.cached(len)(lambda: option)

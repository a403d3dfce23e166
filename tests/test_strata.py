import os
import sys
import threading

import joblib
import pandas as pd
import pytest

import apcinv
from tests.support import model, quietly, table

DATA = table(samples=4)


def drifts(rows):
    return apcinv.drifts(model(rows).fit())


def draws(rows):
    return apcinv.BayesAPC(rows, "cases", exposure="exposure").fit(draws=10, seed=5).draws()


def test_each_stratum_has_its_own_fit():
    data = DATA.assign(half=DATA.group < "c").sample(frac=1, random_state=0)
    results = apcinv.fit_each(data, ["half", "group"], drifts)
    assert results.error.isna().all() and results.half.dtype == bool
    for name, rows in DATA.groupby("group"):
        expected = drifts(rows).to_frame().estimate
        assert results[results.group == name].estimate.tolist() == pytest.approx(list(expected))


@pytest.mark.parametrize(
    ("function", "columns"),
    [
        (len, ["value"]),
        (lambda rows: {"total": rows.cases.sum()}, ["total"]),
        (lambda rows: rows[["group", "age"]][:0], ["age"]),
        (lambda rows: model(rows).fit().to_frame()[["se"]], ["name", "se"]),
        (lambda rows: model(rows).anova().to_frame()[["df"]], ["design", "df"]),
    ],
)
def test_kinds_of_result(function, columns):
    results = apcinv.fit_each(DATA, "group", function)
    assert list(results) == ["group", *columns, "error", "warning"]
    assert results.group.unique().tolist() == list("abcd")


@pytest.mark.slow
def test_failures_and_warnings_stand_beside_the_results():
    data = DATA.copy()
    data.loc[data.group == "b", "cases"] = -1
    data.loc[(data.group == "c") & (data.age == 20), "cases"] = 0
    with pytest.warns(apcinv.APCWarning) as caught:
        results = apcinv.fit_each(data, "group", drifts, n_jobs=2).set_index("group")
    assert [str(each.message)[:20] for each in caught] == [
        "1 of 4 strata failed",
        "1 of 4 strata gave w",
    ]
    assert "negative" in results.error["b"] and results.error.count() == 1
    assert set(results.warning.dropna().index) == {"c"}
    assert results.estimate["d"].notna().all()


@pytest.mark.slow
def test_seeded_results_do_not_depend_on_the_workers():
    with quietly():
        alone, parallel = (apcinv.fit_each(DATA, "group", draws, n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(alone, parallel, check_exact=True)


@pytest.mark.slow
def test_on_a_dask_cluster():
    from distributed import Client, get_worker

    def on_a_worker(rows):
        return drifts(rows).to_frame().assign(address=get_worker().address)

    local = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with Client(**local, threads_per_worker=1), joblib.parallel_config("dask"):
        results = apcinv.fit_each(DATA, "group", on_a_worker, n_jobs=-1)
    assert results.pop("address").str.startswith("tcp://127.0.0.1").all()
    pd.testing.assert_frame_equal(results, apcinv.fit_each(DATA, "group", drifts))


def test_a_function_cannot_change_the_data():
    data = DATA.copy()
    apcinv.fit_each(data, "group", lambda rows: rows.cases.array.__setitem__(0, 0) or 1)
    pd.testing.assert_frame_equal(data, DATA)


@pytest.mark.parametrize(
    ("data", "by", "message"),
    [(DATA, "place", "no column 'place'"), (DATA.assign(group=None), "group", "missing")],
)
def test_bad_strata(data, by, message):
    with pytest.raises(apcinv.DataError, match=message):
        apcinv.fit_each(data, by, drifts)


@pytest.mark.slow
def test_a_dead_worker_costs_only_its_stratum():
    def total(rows):
        return os._exit(9) if rows.k.iloc[0] == 7 else 2 * rows.k.sum()

    with joblib.parallel_config("multiprocessing"), pytest.warns(match="1 of 40 strata failed"):
        results = apcinv.fit_each(pd.DataFrame({"k": range(40)}), "k", total, n_jobs=2)
    assert "worker died" in results.error[7]
    assert results.value.drop(7).tolist() == [2 * k for k in range(40) if k != 7]


def test_a_function_that_exits_costs_only_its_stratum():
    with pytest.warns(match="1 of 2 strata failed"):
        results = apcinv.fit_each(
            pd.DataFrame({"k": [0, 1]}), "k", lambda rows: rows.k.sum() or sys.exit(1)
        )
    assert results.error[0] == "SystemExit: 1" and results.value[1] == 1


def test_a_back_end_that_returns_only_lists():
    class Plain(joblib.parallel.ThreadingBackend):
        supports_return_generator = False

    with joblib.parallel_config(Plain()):
        results = apcinv.fit_each(
            pd.DataFrame({"k": range(300)}), "k", lambda rows: rows.k.sum(), n_jobs=2
        )
    assert results.value.tolist() == list(range(300))


def test_a_function_that_cannot_be_sent_is_refused_once():
    lock = threading.Lock()
    with pytest.raises(apcinv.APCError, match="cannot receive the function"):
        apcinv.fit_each(DATA, "group", lambda rows: lock.locked(), n_jobs=2)


def test_a_column_named_as_the_key_may_only_repeat_it():
    def named(rows):
        return {"group": {"a": "a", "b": None}.get(rows.group.iloc[0], "a"), "n": len(rows)}

    with pytest.warns(apcinv.APCWarning, match="2 of 4 strata failed"):
        results = apcinv.fit_each(DATA, "group", named)
    assert results.group.tolist() == ["a", "b", "c", "d"]
    assert results.n.notna().tolist() == [True, True, False, False]
    assert "its own column 'group'" in results.error[2]

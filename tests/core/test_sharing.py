"""Fits share what depends on the grid alone, and nothing else."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import apcinv
from apcinv._utils.records import record_of
from apcinv.errors import collected_warnings


def cells(seed=0):
    age, period = np.mgrid[30:60:5, 1980:2005:5].reshape(2, -1)
    cases = np.random.default_rng(seed).poisson(50, len(age))
    return pd.DataFrame({"age": age, "period": period, "cases": cases})


def fit(rows):
    return apcinv.APC(rows, "cases").fit()


def space(rows):
    return record_of(fit(rows)).space


def test_equal_grids_share_a_space_that_cannot_be_changed():
    shared = space(cells())
    assert space(cells(1)) is shared
    for array in (shared.grid.index, shared.grid.scales[0].times, shared.gauge):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_other_times_labels_or_orders_get_their_own_grid():
    rows = cells()
    variants = [
        rows,
        rows[::-1],
        rows.assign(period=rows.period + 1),
        rows.assign(age=rows.age + 2.5),
        rows.assign(age=[f"{age}-{age + 4}" for age in rows.age]),
        rows.assign(age=[f"{age} to {age + 4}" for age in rows.age]),
        rows.rename(columns={"period": "cohort"}),
    ]
    spaces = [space(variant) for variant in variants]
    assert len(set(spaces)) == len(variants)


def test_a_stratum_without_events_in_the_corner_does_not_move_the_others():
    empty = cells(1).assign(cases=lambda d: d.cases.where((d.age < 55) | (d.period > 1980), 0))
    before = fit(cells()).to_frame()
    with pytest.warns(apcinv.APCWarning, match="No events"):
        moved = fit(empty).to_frame()
    assert moved.label.iloc[0] != before.label.iloc[0]
    pd.testing.assert_frame_equal(fit(cells()).to_frame(), before, check_exact=True)


def test_threads_that_meet_on_a_new_grid_agree():
    rows = cells().assign(period=lambda d: d.period - 123)
    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(lambda _: fit(rows).params, range(8))
    assert all(first.equals(other) for other in others)


@pytest.mark.parametrize("seed", range(12))
def test_a_fit_warns_exactly_when_a_parameter_is_open(seed):
    rows = cells(seed).sample(frac=1 - seed / 20, random_state=seed)
    rows = pd.concat([rows, cells().query("period == 1980 or age == 30")])
    rows.loc[rows.age == 40, "cases"] *= seed % 2
    with collected_warnings() as said:
        result = fit(rows)
    assert any("do not determine" in each for each in said) == result.params.isna().any()


def test_equal_bytes_of_another_type_are_other_times():
    rows = cells().astype({"age": "int8"}).assign(age=lambda d: d.age - 60)
    unsigned = rows.assign(age=rows.age.to_numpy().view("uint8"))
    assert [space(each).grid.scales[0].times[0] for each in (rows, unsigned)] == [-30, 226]


def test_times_that_were_changed_in_place_are_read_again():
    rows = cells()
    before = space(rows).grid.scales[1].times[0]
    rows.loc[:, "period"] += 5
    assert space(rows).grid.scales[1].times[0] == before + 5


def test_a_caller_cannot_rename_the_next_fits_parameters():
    fit(cells()).params.index.name = "mine"
    assert fit(cells()).params.index.name is None

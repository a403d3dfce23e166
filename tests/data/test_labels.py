import pandas as pd
import pytest

import apcinv
from apcinv.data.labels import read_times


@pytest.mark.parametrize(
    "labels, times",
    [
        (["30-34", "35 – 39 years", "40 to 44", "45+"], [32.5, 37.5, 42.5, 47.5]),
        (["1990-94", "1995-99", "2000-2004"], [1992.5, 1997.5, 2002.5]),
        (["1993-97", "1998-02"], [1995.5, 2000.5]),
        (["<5", "5-9", "10 and over"], [2.5, 7.5, 12.5]),
        (["[30, 35)", "[35, 40)", "[40, inf)"], [32.5, 37.5, 42.5]),
        (["30-35", "35-40", "40-45"], [32.5, 37.5, 42.5]),
        (["98", "99", "100+"], [98, 99, 100]),
        ([30, "31", 32.0], [30, 31, 32]),
        (pd.cut([31, 36], [30, 35, 40], right=False), [32.5, 37.5]),
        (["10-14", "5-9", "5 - 9"], [12.5, 7.5, 7.5]),
    ],
)
def test_a_number_stands_as_given_and_an_interval_at_its_midpoint(labels, times):
    assert read_times(pd.Series(labels, name="age")).values.tolist() == times


def test_an_open_group_gets_a_note(lung):
    (note,) = apcinv.APC(lung, "cases", sample="sex").notes
    assert "85+" in note and "87.5" in note


@pytest.mark.parametrize("label", ["Total", "34-30", "", "9-May", True])
def test_what_is_no_time_is_named(label):
    with pytest.raises(apcinv.DataError, match="'age' is neither.*row 1"):
        read_times(pd.Series(["30-34", label], name="age"))


def test_dates_are_whole_years_or_refused():
    def read(*dates):
        return read_times(pd.Series(pd.to_datetime(dates), name="period"))

    assert read("2001-01-01", "2000-01-01").times.tolist() == [2000, 2001]
    with pytest.raises(apcinv.DataError, match="dates within years"):
        read("2000-01-01", "2000-07-01")

"""A column given for the wrong time scale is warned of, and sound data are not."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import apcinv
from apcinv import apc  # noqa: F401  (formulas use it)

ROWS = np.arange(48)
DATA = pd.DataFrame({"old": 30 + ROWS % 8, "year": 2000 + ROWS // 8, "y": 5 + ROWS % 7}).eval(
    """born = year - old
    lag = old - 30
    wave = year - 2000
    generation = born - 1963
    days = 1500 + old
    date = 18000 + wave
    exposure = 100"""
)


def said(make):
    with warnings.catch_warnings(record=True, action="always") as caught:
        make()
    return [str(each.message) for each in caught if each.category is apcinv.APCWarning]


@pytest.mark.parametrize(
    ("times", "column", "advice"),
    [
        ({"age": "born", "period": "year"}, "born", "it as cohort=, and 'year' as period="),
        ({"age": "born", "period": "year", "cohort": "old"}, "born", "it as cohort="),
        ({"age": "year", "period": "born"}, "year", "it as period=, and 'born' as cohort="),
        ({"age": "year", "cohort": "born"}, "year", "it as period="),
        ({"age": "year", "period": "old"}, "year", "'old' holds ages, give that as age="),
        ({"period": "old", "cohort": "born"}, "old", "it as age="),
        ({"period": "year", "cohort": "old"}, "old", "it as age="),
        ({"period": "born", "cohort": "year"}, "born", "Exchange period= and cohort="),
    ],
)
def test_the_warning_names_the_column_and_the_argument(times, column, advice):
    (message,) = said(lambda: apcinv.APC(DATA, "y", **times))
    assert message.startswith(f"Column {column!r}")
    assert advice in message


@pytest.mark.parametrize(
    "make",
    [
        lambda: apcinv.APC.from_formula("y ~ apc(born, year)", DATA).fit(),
        lambda: apcinv.LeeCarter(DATA, "y", exposure="exposure", age="born", period="year"),
        lambda: apcinv.BayesAPC(DATA, "y", exposure="exposure", age="born", period="year"),
        lambda: smf.ols("y ~ apc(born, year)", DATA).fit().predict(DATA),
    ],
)
def test_every_model_warns_once(make):
    assert sum("'born' is given as the age" in message for message in said(make)) == 1


@pytest.mark.parametrize(
    "times",
    [
        {"age": "lag", "period": "year"},
        {"age": "lag", "cohort": "year"},
        {"age": "old", "period": "wave"},
        {"age": "days", "period": "date"},
        {"period": "year", "cohort": "born"},
        {"period": "wave", "cohort": "born"},
        {"period": "year", "cohort": "generation"},
    ],
)
def test_sound_data_pass_in_silence(times):
    assert not said(lambda: apcinv.APC(DATA, "y", **times))

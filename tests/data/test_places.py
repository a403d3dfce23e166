"""Grouping that hides where the samples' waves or ages fall is warned of."""

import warnings

import numpy as np
import pandas as pd
import pytest

import apcinv

EARLY, LATE = [1990, 1995, 2000, 2005], [1994, 1999, 2004, 2009]


def survey(waves, ages=(range(20, 50),) * 2):
    cells = [(c, a, p) for c, w, own in zip("AB", waves, ages, strict=True) for p in w for a in own]
    rows = pd.DataFrame(cells * 8, columns=["land", "age", "period"])
    rng = np.random.default_rng(0)
    return rows.assign(y=rng.normal(size=len(rows)), sex=rng.choice(["m", "w"], len(rows)))


def grouped(rows):
    return apcinv.regroup(rows, age_width=5, period_width=5, individuals=True)


def said(rows, sample="land"):
    with warnings.catch_warnings(action="ignore"):
        table = apcinv.APC(rows, "y", family="gaussian", sample=sample).anova(designs=["AP"])
    return " ".join(note for note in table.notes if "different places" in note)


def test_the_table_warns_of_waves_at_different_places():
    rows = grouped(survey([EARLY, LATE]))
    assert "waves of A and B" in said(rows)
    assert "smooth=True" in said(rows, ["land", "sex"])
    assert said(rows.rename(columns={"land": "country"}), "country")
    assert said(rows.assign(country=rows.land.str.lower()), "country")
    assert not said(rows, "sex")


def test_a_dropped_column_is_not_taken_for_another_with_its_codes():
    rows = grouped(survey([EARLY, LATE]))
    assert not said(rows.assign(sex=rows.sex.map({"m": "A", "w": "B"})).drop(columns="land"), "sex")


def test_the_table_warns_of_ages_at_different_places():
    rows = survey([EARLY, EARLY], [range(20, 50), range(23, 50)])
    assert "ages of A and B" in said(grouped(rows))


@pytest.mark.parametrize("other", [[1990, 1996, 2002, 2008], [1990, 1996, 2002]])
def test_waves_that_coincide_get_no_warning(other):
    assert not said(grouped(survey([[1990, 1996, 2002, 2008], other])))


def test_uneven_waves_that_differ_are_sent_to_smoothing():
    rows = survey([[1990, 1995, 2000, 2005], [1992, 1997, 2002, 2007]], [range(20, 50)] * 2)
    rows = apcinv.regroup(rows, age_width=5, individuals=True)
    with pytest.raises(apcinv.DataError, match="smooth=True") as caught:
        apcinv.APC(rows, "y", family="gaussian", sample="land")
    assert "regroup" not in str(caught.value)

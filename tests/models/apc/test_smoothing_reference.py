"""Smoothed fits against R's mgcv."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcinv
from apcinv._utils.records import record_of
from apcinv.models.apc.results import APCResults
from tests.support import reference

FITS, CELLS, BENDS = (
    reference(f"penalised_{name}") for name in ("fits", "cells", "double_differences")
)
CASES = FITS.case.unique()


def first_year(labels):
    return labels.astype(str).str.extract(r"(\d+)", expand=False).astype(int)


@cache
def fitted(case):
    """With groups named by their first year."""
    options, difference = {"exposure": "person_years"}, None
    if case.startswith("dk"):
        data = apcinv.datasets.load("dk_mortality").query("30 <= age < 80")
        data = data.assign(age=data.age // 5 * 5).rename(columns={"deaths": "y"})
        data = data.groupby(["sex", "age", "period"], as_index=False).sum()
    elif case.startswith("lung"):
        data = apcinv.datasets.load("us_lung_cancer").rename(columns={"cases": "y"})
        data = data.assign(age=first_year(data.age), period=first_year(data.period))
    else:
        data, options = apcinv.datasets.load("gss_vocabulary"), {"family": "gaussian"}
        data = data.assign(y=data.vocab, sex=np.where(data.female == 1, "female", "male"))
    if case == "lung_sexes_logs":
        options |= {"family": "lognormal", "weights": "y"}
    if case == "gss_education":
        levels = pd.cut(data.educ, [-1, 11, 12, 15, 99], labels=["0-11", "12", "13-15", "16+"])
        data, difference = data.assign(sex=levels).query("25 <= age <= 64"), "Cd"
    if case in ("dk_female_5x1", "lung_male"):
        data = data[data.sex == case.split("_")[1]]
    elif case != "gss_all":
        options["sample"] = "sex"
    return apcinv.APC(data, "y", smooth=True, **options).fit(difference=difference)


def conditional(fit):
    """With the covariance that takes the amounts as known."""
    record = record_of(fit)
    estimate = record.fitter.estimate(record.solution, record.solution.scale)
    return APCResults(replace(record, estimate=estimate))


@pytest.mark.parametrize("case", CASES)
def test_the_amounts_and_degrees_of_freedom(case):
    fit, expected = fitted(case), FITS[FITS.case == case].reset_index()
    found, slack = fit.smoothing, 0.1 if case == "gss_sexes" else 0.01
    assert (
        found.effect + found.part.map({"common": "", "difference": "_difference"})
    ).tolist() == expected.term.tolist()
    is_infinite = expected["lambda"] > 5e7
    assert (found["lambda"][is_infinite] > 5e7).all()
    assert_allclose(found["lambda"][~is_infinite], expected["lambda"][~is_infinite], rtol=0.01)
    assert_allclose(found.edf, expected.edf, atol=slack)
    assert fit.nobs - fit.df_resid == pytest.approx(expected.total_edf[0], abs=slack)
    assert fit.scale == pytest.approx(expected.scale[0], rel=1e-3)


@pytest.mark.parametrize("case", CASES)
def test_the_predictor_and_both_its_errors(case):
    fit, cells = fitted(case), CELLS[CELLS.case == case]
    rows = cells.assign(sex=cells["sample"], person_years=1.0)
    for own, column, tolerance in [(fit, "se_default", 1e-3), (conditional(fit), "se", 5e-3)]:
        found = own.predict_limits(rows)
        is_count = record_of(fit).family.counts_events
        estimate, se = (
            (np.log(found.estimate), found.se / found.estimate)
            if is_count
            else (found.estimate, found.se)
        )
        assert_allclose((estimate - cells.predictor) / cells.se, 0, atol=0.02)
        assert_allclose(se, cells[column], rtol=tolerance)


@pytest.mark.parametrize("case", BENDS.case.unique())
def test_the_double_differences(case):
    frame = conditional(fitted(case)).to_frame()
    for row in BENDS[BENDS.case == case].itertuples():
        effect, _, part = row.term.partition("_")
        found = frame.loc[f"{f'diff[{row.sample}]:' if part else ''}dd_{effect}_{row.last_group}"]
        assert found.estimate == pytest.approx(row.estimate, abs=0.02 * row.se)
        if FITS.set_index(["case", "term"])["lambda"][case, row.term] < 5e7:
            assert found.se == pytest.approx(row.se, rel=5e-3)

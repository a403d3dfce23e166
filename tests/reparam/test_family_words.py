"""The words in a view's table are true of the family."""

import re

import pytest

import apcinv
from tests.support import table


def fit_of(**options):
    data = table(6, 5, (5, 5)).rename(columns={"cases": "y"})
    return apcinv.APC(data.assign(n=data.y + 50), "y", **options).fit()


@pytest.mark.parametrize(
    ("options", "start", "by_cases", "by_exposure"),
    [
        ({"exposure": "exposure"}, "age rates and cohort ratios", "cases", "exposure"),
        (
            {"exposure": "n", "family": "gaussian"},
            "rates and cohort differences",
            "cases",
            "exposure",
        ),
        (
            {"exposure": "n", "family": "binomial"},
            "curve and cohort odds ratios",
            "events",
            "trials",
        ),
        ({"family": "gaussian"}, "curve and cohort differences", "observations", "observations"),
        ({}, "curve and cohort ratios", "y", "observations"),
    ],
)
def test_carstensens_convention_names_what_was_weighed(options, start, by_cases, by_exposure):
    fit = fit_of(**options)
    assert start in apcinv.carstensen(fit).convention
    assert f"(weighted by {by_cases})" in apcinv.carstensen(fit).convention
    assert f"(weighted by {by_exposure})" in apcinv.carstensen(fit, weights="exposure").convention


def test_a_gaussian_table_has_no_rates_or_ratios_though_its_frame_keeps_its_names():
    fit = fit_of(family="gaussian")
    drifts, rates = apcinv.drifts(fit), apcinv.heuristic(fit, age=30, period=1990).rates()
    for view in (drifts, rates, apcinv.carstensen(fit), apcinv.carstensen(fit, "AC-P")):
        assert not re.findall(r"\b(?:rates?|ratios?|cases)\b", str(view))
    assert "all period differences = 0" in str(drifts)
    assert "all period ratios = 1" in drifts.tests.index
    assert "period_ratio" in set(drifts.to_frame().effect)

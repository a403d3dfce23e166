"""The bootstrap that tests the Lee-Carter forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import apcinv
from apcinv.models.lee_carter.anova import shrunken

pytestmark = pytest.mark.filterwarnings("ignore::apcinv.APCWarning")
UNEVEN, EVEN = [0, 1, 5, 10, 15, 20], [20, 25, 30, 35, 40, 45]


def cells(ages, seed=0, tilt=0.0, periods=7):
    grid = np.meshgrid(ages, 1980 + 5 * np.arange(periods), indexing="ij")
    age, period = (x.ravel() for x in grid)
    mean = 300 * np.exp(0.03 * age - 0.02 * (period - 1995) * (1 + tilt * age))
    cases = np.random.default_rng(seed).poisson(mean)
    return pd.DataFrame({"age": age, "period": period, "cases": cases, "py": 1e5})


def lee_carter(data, **options):
    return apcinv.LeeCarter(data, "cases", exposure="py", **options)


def test_the_lognormal_bootstrap_is_that_of_the_singular_value_solution():
    def fit(logs):
        centred = logs - logs.mean(axis=1, keepdims=True)
        residuals = centred - centred.mean(axis=0)
        left = (np.linalg.svd(centred, compute_uv=False)[1:] ** 2).sum()
        return logs - residuals, left / 25, ((residuals**2).sum() - left) / 5 / (left / 25)

    data, rng = cells(UNEVEN), np.random.default_rng(3)
    logs = np.log(data.cases / data.py).to_numpy().reshape(6, 7)
    mean, scale, statistic = fit(logs)
    course = mean - logs.mean(axis=1, keepdims=True)
    mean -= course * (((logs - mean) ** 2).sum() / 30) / ((course**2).sum() / 6)
    simulated = np.array([fit(rng.normal(mean, np.sqrt(scale)))[2] for _ in range(39)])
    expected = (1 + (simulated >= statistic).sum()) / 40
    row = lee_carter(data, family="lognormal").anova(bootstrap=39, seed=3).to_frame().loc["AP"]
    assert 0.1 < expected < 0.95
    assert (row.statistic, row.bootstrap_pvalue) == pytest.approx((statistic, expected))


@pytest.mark.parametrize("size", [0, 0.02, 1])
def test_time_effects_are_simulated_without_their_noise(size):
    data, rng = cells(UNEVEN), np.random.default_rng(0)
    noise = rng.normal(0, 0.05, (6, 7))
    noise -= noise.mean(axis=0) * 0.9
    logs = noise + size * np.arange(7)
    forms = lee_carter(data.assign(cases=1e5 * np.exp(logs.ravel())), family="lognormal")._forms
    searches = forms.searches(forms.optimum("APa", None, None, None).references)
    level, course = logs.mean(axis=1, keepdims=True), logs.mean(axis=0) - logs.mean()
    f = (course**2).sum() / (((logs - level - course) ** 2).sum() / 30)
    assert (f < 1) == (size == 0)
    found = shrunken(searches.solution("AP"), searches.solution("A"))
    np.testing.assert_allclose(found, (level + max(0, 1 - 1 / f) * course).ravel(), atol=1e-9)


def test_a_replicate_is_fitted_as_data_would_be():
    """With two samples, and a cohort that is empty in the replicate alone."""

    def both(seed):
        parts = [cells(EVEN, seed + s, 0.05, periods=4).assign(sex=s) for s in (0, 1)]
        return pd.concat(parts, ignore_index=True)

    other, references = both(2), {"ref_period": 1990, "ref_cohort": 1955}
    other.loc[3, "cases"] = 0
    expected = lee_carter(other, sample="sex").anova(**references).to_frame().deviance
    forms = lee_carter(both(0), sample="sex")._forms
    searches = forms.searches(forms.optimum("APa", None, **references).references)
    response = replace(forms.fitter.response, y=other.cases.to_numpy(float))
    refitted = searches.refit(expected.index, response)
    np.testing.assert_allclose([fit.deviance for fit in refitted], expected, atol=1e-8)


@pytest.mark.parametrize("family", ["poisson", "quasipoisson"])
def test_only_the_bootstrap_gives_pvalues(family):
    model = lee_carter(cells(UNEVEN, tilt=0.1), family=family)
    plain, tested = model.anova(), model.anova(bootstrap=19, seed=1)
    frame = tested.to_frame()
    assert frame.pop("bootstrap_pvalue").fillna(-1).tolist() == [-1, 0.05]
    pd.testing.assert_frame_equal(frame, plain.to_frame())
    assert frame[["pvalue", "adjusted_pvalue"]].isna().all(axis=None)
    assert "anova(bootstrap=99)" in str(plain) and "bootstrap=" not in str(tested)


@pytest.mark.parametrize("options", [{"bootstrap": 5}, {"bootstrap": True}, {"seed": -1}])
def test_bad_options_are_refused(options):
    with pytest.raises(apcinv.APCError, match=f"{next(iter(options))}="):
        lee_carter(cells(UNEVEN)).anova(**{"bootstrap": 19, **options})


def test_an_exact_fit_leaves_no_scale_to_simulate_with():
    with pytest.raises(apcinv.APCError, match="fits every row exactly"):
        lee_carter(cells(UNEVEN, periods=2), family="quasipoisson").anova(bootstrap=19)

"""An exact fit leaves no residuals, so nothing that rests on them is given."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import apcinv

pytestmark = pytest.mark.filterwarnings("ignore::apcinv.APCWarning")


def table(ages, periods):
    data = pd.DataFrame(product(range(ages), range(periods)), columns=["age", "period"])
    noisy = np.random.default_rng(0).poisson(50, len(data))
    return data.assign(noisy=noisy, exact=3 * 2**data.age, unit=np.arange(len(data)) % 5)


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC3", "serial", "cluster"])
@pytest.mark.parametrize(
    ("response", "periods", "reference", "words"),
    [
        ("noisy", 2, "APC", "reference 'APC' is saturated"),
        ("noisy", 5, "cells", "reference 'cells' is saturated"),
        ("exact", 5, "APC", "reference 'APC' fits every row exactly"),
    ],
)
def test_a_robust_table_refuses_an_exact_reference(cov_type, response, periods, reference, words):
    cluster = "unit" if cov_type == "cluster" else None
    model = apcinv.APC(table(8, periods), response, cluster=cluster)
    with pytest.raises(apcinv.DataError, match=words):
        model.anova(reference=reference, cov_type=cov_type)


@pytest.mark.parametrize("family", ["quasipoisson", "lognormal"])
def test_rounding_error_is_not_taken_for_a_scale(family):
    model = apcinv.APC(table(5, 5), "exact", family=family)
    fit = model.fit()
    assert np.isnan([fit.scale, fit.aic, *fit.bse, *fit.pvalues]).all()
    assert model.anova(designs=["AC", "t"]).to_frame()["pvalue"].isna().all()
    future = apcinv.forecast(fit, 1).to_frame()
    np.testing.assert_allclose(future["estimate"], 3 * 2 ** np.arange(5))
    assert future["upper"].isna().all()


def test_small_noise_on_a_large_level_is_still_noise():
    data = table(5, 5)
    plain, shifted = (
        apcinv.APC(data.assign(y=data.noisy + level), "y", family="gaussian").fit().scale
        for level in (0, 1e10)
    )
    assert shifted == pytest.approx(plain, rel=1e-4)


def test_a_sandwich_refuses_a_sample_that_does_not_vary():
    data = table(4, 4)
    both = pd.concat([data.assign(sex="f"), data.assign(sex="m", noisy=7)], ignore_index=True)
    with pytest.raises(apcinv.DataError, match="every row of 'm' exactly"):
        apcinv.APC(both, "noisy", sample="sex", family="gaussian").fit(cov_type="HC1")

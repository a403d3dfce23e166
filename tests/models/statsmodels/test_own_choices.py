"""Views follow a result's own covariance, and say when its knots follow other rows."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import apcinv
from apcinv import apc  # noqa: F401  (formulas use it)

SMOOTH = "y ~ apc(age, period, splines=apcinv.Splines(age=3, period=3, cohort=3)) + x"
ROWS = np.arange(144)
CLUSTERS = np.random.default_rng(0).integers(0, 30, (144, 2))


def counts(*, has_empty_cohort):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"age": ROWS % 6, "period": 2000 + ROWS // 6 % 6})
    data = data.assign(x=rng.normal(size=144), y=rng.poisson(rng.gamma(5, 4, 144)))
    if has_empty_cohort:
        data.loc[data.period - data.age == 2005, "y"] = 0
    return data


@pytest.mark.parametrize("has_empty_cohort", [False, True])
@pytest.mark.parametrize(
    ("cov_type", "options"),
    [
        ("HC0", {"scaling_factor": 4.0}),
        ("cluster", {"groups": CLUSTERS, "scaling_factor": 2.0}),
        ("cluster", {"groups": CLUSTERS[:, 0], "use_correction": False}),
        ("HAC", {"maxlags": 2, "use_correction": True}),
        ("hac-panel", {"maxlags": 2, "groups": ROWS // 12}),
        ("hac-groupsum", {"maxlags": 2, "time": ROWS % 36}),
    ],
)
def test_a_sandwich_is_the_results_own(cov_type, options, has_empty_cohort):
    data = counts(has_empty_cohort=has_empty_cohort)
    model = smf.glm("y ~ apc(age, period) + x", data, family=sm.families.Poisson())
    result = model.fit(cov_type=cov_type, cov_kwds=dict(options))
    assert apcinv.hypothesis(result, "x = 0").se == pytest.approx(result.bse["x"], rel=1e-5)


@pytest.mark.parametrize("cov_type", ["nonrobust", "eim"])
def test_a_gradient_fit_keeps_its_kind_of_information(cov_type):
    family = sm.families.NegativeBinomial(alpha=0.2)
    model = smf.glm("y ~ apc(age, period) + x", counts(has_empty_cohort=True), family=family)
    result = model.fit(method="bfgs", cov_type=cov_type, gtol=1e-7, maxiter=500)
    assert apcinv.hypothesis(result, "x = 0").se == pytest.approx(result.bse["x"], rel=1e-4)


def test_an_indefinite_covariance_gives_its_own_errors_and_blanks():
    groups = np.random.default_rng(2).integers(0, 2, (144, 2))
    model = apcinv.name_parameters(smf.ols("y ~ apc(age, period)", counts(has_empty_cohort=False)))
    result = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
    variances = pd.Series(np.diag(result.cov_params()), result.params.index).filter(like="dd_")
    assert variances.min() < 0 < variances.max()
    tests = [apcinv.hypothesis(result, f"{name} = 0") for name in variances.index]
    expected = np.sqrt(variances.where(variances > 0))
    np.testing.assert_allclose([test.se for test in tests], expected, rtol=1e-8)
    assert [np.isnan(test.pvalue) for test in tests] == (variances < 0).tolist()
    assert "not positive semi-definite" in " ".join(str(tests[0]).split())


def test_knots_by_rows_that_were_not_fitted_are_warned_of():
    data = counts(has_empty_cohort=False)
    kept = data.period > 2000
    weighted = smf.glm(SMOOTH, data, family=sm.families.Poisson(), freq_weights=1 * kept)
    for model in smf.ols(SMOOTH, data.assign(x=data.x.where(kept))), weighted:
        with pytest.warns(apcinv.APCWarning, match="knots by all rows.* 24 rows"):
            apcinv.drifts(model.fit())


def test_a_subset_and_listed_knots_need_no_warning():
    data = counts(has_empty_cohort=False)
    kept = data.period > 2000
    listed = SMOOTH.replace("=3", "=[0, 2, 5]", 1).replace("=3", "=[2000, 2005]")
    with warnings.catch_warnings(action="error", category=apcinv.APCWarning):
        apcinv.drifts(smf.ols(listed, data.assign(x=data.x.where(kept))).fit())
        models = smf.ols(SMOOTH, data, subset=kept), smf.ols(SMOOTH, data[kept])
        first, second = (apcinv.drifts(model.fit()).to_frame() for model in models)
    pd.testing.assert_frame_equal(first, second)

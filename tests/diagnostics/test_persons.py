"""On rows of persons the adjusted p assumes no variance, and a table says when to report it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import apcinv
from apcinv.report.analysis import shows_adjusted


def people(n=1500, rise=0.0, waves=1, correlation=0.0):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(n, waves))
    for wave in range(1, waves):
        noise[:, wave] += correlation * noise[:, wave - 1]
    person, wave = np.indices(noise.shape).reshape(2, -1)
    age, period = rng.integers(20, 30, n)[person] + wave, rng.integers(2000, 2005, n)[person] + wave
    columns = {"id": person, "age": age, "period": period, "group": person % 2}
    y = noise.ravel() * (1 + rise * (age - 20))
    return pd.DataFrame(columns).assign(y=y, x=rng.normal(size=len(y)))


def hat(data, *columns):
    data = data.assign(cohort=data.period - data.age)
    design = pd.get_dummies(data[[*columns]], columns=[c for c in columns if c != "x"])
    basis, sizes, _ = np.linalg.svd(design.to_numpy(float), full_matrices=False)
    return basis[:, sizes > 1e-8] @ basis[:, sizes > 1e-8].T


def dense_pvalue(data, small, big):
    """Rao and Scott's test, from each pair of persons' term in the statistic."""
    n, residuals = len(data), data.y.to_numpy() - small @ data.y.to_numpy()
    scores = pd.get_dummies(data.id).to_numpy(float) * residuals[:, None]
    terms = scores.T @ (big - small) @ scores
    inflation = n / (n - np.trace(small) + (data.id.nunique() - 1 if data.id.nunique() < n else 0))
    own = np.diag(small) - (data.id.nunique() / n if data.id.nunique() < n else 0)
    tested = np.diag(big - small)
    inflation *= max((1 - own.mean()) * tested.sum() / (tested @ (1 - own)) / 1.02, 1)
    mean, spread = np.trace(terms), np.sum(terms**2)
    return stats.chi2.sf(terms.sum() * mean / spread / inflation, mean**2 / spread)


def test_the_adjusted_p_of_samples_is_that_of_dense_algebra():
    data = people(500, rise=0.3)
    table = apcinv.APC(data, "y", family="gaussian", sample="group").anova(designs=["AC"])
    both = data.assign(age=data.age + 100 * data.group, wave=data.period + 100 * data.group)
    small, big = hat(both, "age", "cohort", "period"), hat(both, "age", "cohort", "wave")
    found = table.to_frame().adjusted_pvalue["AC"]
    assert found == pytest.approx(dense_pvalue(data, small, big), rel=1e-6)


def test_the_adjusted_p_of_a_covariate_is_that_of_dense_algebra():
    data, scales = people(400, rise=0.3), ("age", "period", "cohort")
    formulas = "y ~ apc(age, period)", "y ~ apc(age, period) + x"
    fits = [apcinv.APC.from_formula(each, data, family="gaussian").fit() for each in formulas]
    expected = dense_pvalue(data, hat(data, *scales), hat(data, *scales, "x"))
    assert apcinv.compare(*fits).to_frame().adjusted_pvalue.iloc[1] == pytest.approx(expected)


def test_the_adjusted_p_of_a_panel_is_that_of_dense_algebra():
    data = people(150, waves=4, correlation=0.8)
    model = apcinv.APC(data, "y", family="gaussian", person="id", panel="fixed")
    expected = dense_pvalue(data, hat(data, "id", "age"), hat(data, "id", "age", "period"))
    found = model.anova(designs=["AC"]).to_frame().adjusted_pvalue["AC"]
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("rise", [0, 0.3])
def test_unequal_variances_are_named_with_their_remedy(rise):
    model = apcinv.APC(people(rise=rise), "y", family="gaussian", sample="group")
    table, fit = model.anova(designs=["AC"]), model.fit()
    assert shows_adjusted(table) == bool(rise)
    for shown in table, fit.summary(), apcinv.pairwise(fit, "age"), apcinv.drifts(fit):
        assert ('cov_type="HC1"' in str(shown)) == bool(rise)


@pytest.mark.parametrize("panel", ["fixed", "random"])
@pytest.mark.parametrize("correlation", [0, 0.6])
def test_errors_that_run_on_within_persons_call_for_clusters(panel, correlation):
    data = people(300, waves=5, correlation=correlation)
    data["y"] += np.cos(data.id)
    table = apcinv.APC(data, "y", family="gaussian", person="id", panel=panel).anova(designs=["AC"])
    assert ('cluster="id"' in str(table)) == shows_adjusted(table) == bool(correlation)


def test_too_few_clusters_are_named_wherever_their_test_is_given():
    data = people().assign(region=lambda d: d.id // 2 % 4)
    model = apcinv.APC(data, "y", family="gaussian", sample="group", cluster="region")
    with pytest.warns(apcinv.APCWarning):
        fit = model.fit()
        results = model.anova(designs=["AC"]), apcinv.pairwise(fit, "age"), apcinv.drifts(fit)
        assert all("only 4 clusters" in " ".join(str(each).split()) for each in results)

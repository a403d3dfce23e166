"""The weighted detrending, against dense regressions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import apcinv
from apcinv import apc  # noqa: F401


def people(n=1500):
    rng = np.random.default_rng(3)
    waves = [1980, 1982, 1985, 1987, 1990, 1991, 1995, 1996, 2000]
    rows = pd.DataFrame({"age": rng.integers(4, 10, n) * 5, "period": rng.choice(waves, n)})
    return rows.assign(y=rng.integers(0, 2, n), sex=rng.choice(["f", "m"], n))


def weighted(fit):
    return apcinv.detrend(fit, method="weighted").to_frame()


@pytest.mark.parametrize("family", ["gaussian", "poisson", "binomial"])
@pytest.mark.filterwarnings("ignore:Column .y. has only 0 and 1")
def test_irregular_waves_agree_with_a_dense_fit(family):
    rows = people().eval("cohort = period - age")
    dummies = [pd.get_dummies(rows[s], dtype=float) for s in ("age", "period", "cohort")]
    x = np.hstack(dummies)
    basis = np.linalg.svd(x, full_matrices=False)[2][: np.linalg.matrix_rank(x)].T
    kind = getattr(sm.families, family.capitalize())()
    dense = sm.GLM(rows.y, x @ basis, kind).fit(tol=1e-13)
    groups = dummies[2].columns.to_numpy()
    weights = dummies[2].to_numpy().T @ kind.variance(np.asarray(dense.mu))
    line = np.column_stack([groups - 1950, pd.get_dummies(groups % 5, dtype=float)])
    hat = line @ np.linalg.solve(line.T * weights @ line, line.T * weights)
    contrast = (np.eye(len(groups)) - hat) @ basis[-len(groups) :]
    se = np.sqrt(np.diag(contrast @ dense.cov_params().to_numpy() @ contrast.T))
    term = smf.glm("y ~ apc(age, period)", rows, family=kind).fit(tol=1e-13)
    for fit in (apcinv.APC(rows, "y", family=family).fit(), term):
        view = weighted(fit)
        assert view.query("effect == 'period'").estimate.count() == 9
        ours = view.query("effect == 'cohort'")
        np.testing.assert_allclose(ours.estimate, contrast @ dense.params, atol=1e-6)
        np.testing.assert_allclose(ours.se, se, atol=1e-6)


@pytest.mark.parametrize("splines", [None, apcinv.Splines(cohort=4)])
def test_samples_share_one_line(splines):
    fit = apcinv.APC(people(), "y", family="gaussian", sample="sex", splines=splines).fit()
    wide = weighted(fit).pivot(index=["effect", "time"], columns="sample", values="estimate")
    assert wide.notna().all().all()
    np.testing.assert_allclose(wide["f - m"], wide.f - wide.m, atol=1e-10)
    sizes = people().age.value_counts().sort_index()
    np.testing.assert_allclose(sizes.to_numpy() @ wide.loc["age"], 0, atol=1e-8)


def test_one_person_moves_the_default_and_it_says_so():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"age": rng.integers(20, 30, 900), "period": rng.integers(0, 9, 900)})
    rows = rows.assign(y=rng.normal(size=900)).query("period - age > -29")
    rows.loc[900] = [29, 0, 5.0]
    with pytest.warns(apcinv.APCWarning, match=r'cohort -29 \(1 observation\).*method="weighted"'):
        view = apcinv.detrend(apcinv.APC(rows, "y", family="gaussian").fit())
    assert "little information" in str(view)


@pytest.mark.filterwarnings("ignore:The data do not determine 2")
def test_a_group_that_is_left_open_does_not_blank_the_rest():
    rows = people()
    more = pd.concat([rows, pd.DataFrame({"age": [50], "period": [1980], "y": [1]})])
    first, second = (weighted(apcinv.APC(d, "y", family="gaussian").fit()) for d in (rows, more))
    # The new row adds to its period's weight, so only the other two curves stay as they were.
    first, second = (view.query("effect != 'period'") for view in (first, second))
    np.testing.assert_allclose(second.estimate.dropna(), first.estimate, atol=1e-9)

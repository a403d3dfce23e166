"""The decomposition of change against pandas, and its errors against dense algebra."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit

import apcinv
from tests.support import quietly

DESIGN = {"survey_weights": "w", "cluster": "psu", "strata": "stratum"}


@pytest.fixture(scope="module")
def rows():
    rng, n = np.random.default_rng(28), 1500
    data = pd.DataFrame(
        {
            "age": rng.integers(20, 25, n),
            "period": rng.integers(2000, 2004, n),
            "sex": rng.choice(["f", "m"], n),
            "w": rng.uniform(0.5, 2, n),
            "psu": rng.integers(0, 100, n),
        }
    )
    data["x"] = rng.normal(size=n) + rng.normal(size=100)[data.psu]
    mean = 0.2 * (data.period - data.age - 1980) + 0.5 * data.x
    return data.assign(y=1 * (rng.random(n) < expit(mean)), stratum=data.psu % 5)


def by_hand(data, fitted, weights=1.0):
    cells = pd.DataFrame({"amount": weights * fitted, "size": weights}, data.index)
    cells = cells.groupby([data.period, data.period - data.age]).sum().unstack().to_numpy()
    amounts, sizes = np.hsplit(cells, 2)
    means, shares = amounts / sizes, sizes / np.nansum(sizes, axis=1, keepdims=True)
    steps = np.nansum(np.diff(means, axis=0) * (shares[1:] + shares[:-1]) / 2, axis=1)
    within, overall = np.cumsum([0, *steps]), np.nansum(means * shares, axis=1)
    total = overall - overall[0]
    return np.concatenate([within, total - within, total])


def model(data, family="binomial", **options):
    return apcinv.APC.from_formula("y ~ apc(age, period) + x", data, family=family, **options)


def frame_of(fit):
    with quietly():
        return apcinv.decompose(fit).to_frame()


@pytest.mark.parametrize(
    "options",
    [DESIGN, {"weights": "w"}, {"splines": apcinv.Splines(age=3, cohort=3)}, {"smooth": True}],
    ids=["design", "weights", "splines", "smooth"],
)
def test_estimates_match_pandas(rows, options):
    with quietly():
        fit = model(rows, "gaussian", **options).fit()
    weights = rows.w if "w" in options.values() else 1.0
    frame = frame_of(fit)
    assert frame.effect.unique().tolist() == ["within_cohort", "replacement", "total"]
    assert_allclose(frame.estimate, by_hand(rows, fit.fittedvalues, weights), atol=1e-10)


@pytest.mark.parametrize("options", [{}, DESIGN], ids=["model", "design"])
def test_errors_of_a_difference_match_dense_algebra(rows, options):
    data = rows.query("age < 23 and period < 2003").eval("born = period - age")
    data = data if options else data.assign(w=1.0)
    dummies = pd.get_dummies(data[["age", "period", "born"]].astype(str)).to_numpy(float)
    is_f, w = (data.sex == "f").to_numpy(), data.w.to_numpy()
    with quietly():
        fit = apcinv.APC(data, "y", family="binomial", sample="sex", **options).fit()
    left, sizes, _ = np.linalg.svd(np.hstack([dummies * s[:, None] for s in (is_f, ~is_f)]), False)
    x = left[:, sizes > 1e-8]
    mean = sm.GLM(data.y, x, sm.families.Binomial(), var_weights=w).fit(tol=1e-12).mu
    bread = np.linalg.inv(x.T @ (x * (w * mean * (1 - mean))[:, None]))

    def difference(fitted, weights):
        first, second = (by_hand(data[s], fitted[s], weights[s]) for s in (is_f, ~is_f))
        return first - second

    # Fitted values are constant in a cell, so one derivative a cell gives those of all rows.
    cell = data.groupby(["sex", "age", "period"]).ngroup().to_numpy()
    start, part = difference(mean, w), (w / np.bincount(cell, w)[cell])[:, None]
    steps = 1e-6 * (cell == np.arange(cell.max() + 1)[:, None])
    by_mean = np.array([difference(mean + step, w) - start for step in steps])[cell] * part * 1e6
    gradient = by_mean.T @ (x * (mean * (1 - mean))[:, None])
    variance = np.diag(gradient @ bread @ gradient.T)
    if options:
        by_size = np.array([difference(mean, w + w * step) - start for step in steps])[cell]
        scores = x * (w * (data.y.to_numpy() - mean))[:, None]
        moves = pd.DataFrame(scores @ bread @ gradient.T + by_size * part * 1e6, data.index)
        totals = moves.groupby([data.stratum, data.psu]).sum().groupby("stratum")
        variance = totals.var().mul(totals.size(), axis=0).sum()
    frame = frame_of(fit).query("sample == 'f - m'")
    assert_allclose(frame.estimate, start, atol=1e-8)
    assert_allclose(frame.se, np.sqrt(variance), rtol=1e-4)


def test_counts_and_tables_give_what_persons_give(rows):
    counted = rows.groupby(["age", "period", "y"]).size().reset_index(name="n")
    table = rows.groupby(["age", "period"]).y.agg(y="sum", n="size").reset_index()
    fits = [(rows, {}), (counted, {"weights": "n"}), (table, {"exposure": "n"})]
    first, *others = (
        frame_of(apcinv.APC(data, "y", family="binomial", **more).fit()) for data, more in fits
    )
    for other in others:
        assert_allclose(other[["estimate", "se"]], first[["estimate", "se"]], atol=1e-7)


def test_differences_use_the_shared_waves(rows):
    data = rows[(rows.sex == "f") | rows.period.isin([2001, 2003])]
    with quietly():
        fit = model(data, sample="sex", **DESIGN).fit()
    frame = frame_of(fit).set_index("sample")

    def expected(kept):
        return by_hand(data[kept], fit.fittedvalues[kept], data.w[kept])

    women, men = data.sex == "f", data.sex == "m"
    assert_allclose(frame.estimate["f"], expected(women), atol=1e-10)
    assert_allclose(frame.estimate["m"], expected(men), atol=1e-10)
    shared = expected(women & data.period.isin([2001, 2003])) - expected(men)
    assert_allclose(frame.estimate["f - m"], shared, atol=1e-10)
    assert_allclose(frame_of(fit.sample("m")).se, frame.se["m"])


def test_a_cohort_model_has_no_change_within_cohorts(rows):
    frame = frame_of(apcinv.APC(rows, "y", family="binomial", **DESIGN).fit("C"))
    assert not frame.query("effect == 'within_cohort'")[["estimate", "se"]].any(axis=None)


def test_table_and_figure_name_each_part(rows):
    view = apcinv.decompose(model(rows).fit())
    assert "within cohort (difference in probability)" in str(view)
    titles = [ax.get_title() or ax.get_title("left") for ax in apcinv.plot.effects(view).axes]
    assert titles == ["Within cohort", "Replacement", "Total"]


def test_cohorts_that_cannot_be_followed_are_refused(rows):
    with quietly():
        fit = apcinv.APC(rows.assign(age=2 * rows.age), "y", family="binomial").fit()
    with pytest.raises(apcinv.DataError, match="cannot be followed"):
        apcinv.decompose(fit)


def test_cohorts_missing_from_a_wave_bring_a_warning(rows):
    fit = model(rows.query("not (period == 2001 and age == 22)")).fit()
    with pytest.warns(apcinv.APCWarning, match="counts as replacement"):
        apcinv.decompose(fit)


def test_counts_without_exposure_are_refused():
    fit = apcinv.APC(apcinv.datasets.load("be_lung_cancer"), "deaths").fit()
    with pytest.raises(apcinv.DataError, match="exposure"):
        apcinv.decompose(fit)


def test_ordered_answers_are_refused(rows):
    ordered = model(rows.assign(y=rows.y + rows.psu % 2), "ordinal").fit()
    with pytest.raises(apcinv.APCError, match=r"decompose\(\) needs a response with a mean"):
        apcinv.decompose(ordered)


def test_imputations_are_decomposed_apart_and_joined_by_rubins_rules(rows):
    fits = [model(rows.assign(x=rows.x + k * rows.w)).fit() for k in (0, 0.1)]
    pooled = apcinv.decompose(apcinv.pool(fits)).to_frame()
    values, errors = np.array([apcinv.decompose(f).to_frame()[["estimate", "se"]] for f in fits]).T
    variances = (errors**2).mean(axis=1) + 1.5 * values.var(axis=1, ddof=1)
    np.testing.assert_allclose(pooled.estimate, values.mean(axis=1), atol=1e-12)
    np.testing.assert_allclose(pooled.se**2, variances, atol=1e-12)

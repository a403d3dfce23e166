"""Serial errors against dense algebra, written from their definition."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import apcinv


def running(ages=5, periods=14, width=1, samples=2, seed=0, holes=0.0):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(samples, ages, periods))
    for t in range(1, periods):
        noise[..., t] = 0.8 * noise[..., t - 1] + 0.6 * noise[..., t]
    s, a, p = np.indices(noise.shape).reshape(3, -1)
    mean = 500 * np.exp(0.4 * a - 0.02 * p)
    cases = rng.poisson(mean * np.exp((2 + s) * noise.ravel() / np.sqrt(mean)))
    data = pd.DataFrame({"s": s, "age": 30 + width * a, "period": 1990 + p, "cases": cases})
    return data[(rng.random(len(data)) >= holes) | (a < 2) | (p <= width)].reset_index(drop=True)


def dummies(rows, scales="APC"):
    columns = {"A": rows.age, "P": rows.period, "C": rows.period - rows.age}
    return np.hstack([pd.get_dummies(columns[each]).to_numpy(float) for each in scales])


def dense_sigma(rows, fitted):
    """The REML estimate of one sample's covariance of Pearson errors."""
    contrasts = linalg.null_space((dummies(rows) * np.sqrt(fitted)[:, None]).T)
    e = contrasts.T @ ((rows.cases.to_numpy() - fitted) / np.sqrt(fitted))
    age, period = rows.age.to_numpy(), rows.period.to_numpy()
    lags, same = np.abs(period[:, None] - period), age[:, None] == age
    relative = fitted / np.exp(np.average(np.log(fitted), weights=fitted))

    def shape(f, rho, gamma):
        d = relative ** (gamma / 2)
        return (1 - f) * np.eye(len(rows)) + f * np.outer(d, d) * rho**lags * same

    def scale_and_loss(at):
        inner = contrasts.T @ shape(*at) @ contrasts
        scale = e @ np.linalg.solve(inner, e) / len(e)
        return scale, np.linalg.slogdet(inner)[1] + len(e) * np.log(scale)

    bounds = [(0.05, 1), (0, 0.98), (0, 1)]
    best = optimize.minimize(lambda at: scale_and_loss(at)[1], [0.8, 0.7, 0.5], bounds=bounds)
    return scale_and_loss(best.x)[0] * shape(*best.x)


def model(data, **options):
    return apcinv.APC(data, "cases", sample="s", family="quasipoisson", **options)


@pytest.mark.parametrize(
    ("width", "holes", "difference"), [(1, 0, "APC"), (2, 0.1, "APC"), (1, 0.05, "AC")]
)
def test_the_covariance_is_the_dense_one(width, holes, difference):
    data = running(width=width, holes=holes)
    fit = model(data).fit(difference=difference, cov_type="serial")
    fitted = fit.fittedvalues.to_numpy()
    sigma = linalg.block_diag(
        *(dense_sigma(rows, fitted[rows.index]) for _, rows in data.groupby("s"))
    )
    design = model(data).design_matrix(difference=difference).to_numpy()
    influence = np.linalg.pinv(design * np.sqrt(fitted)[:, None])
    expected = influence @ sigma @ influence.T
    assert fit.params.equals(model(data).fit(difference=difference).params)
    assert_allclose(fit.bse, np.sqrt(expected.diagonal()), rtol=3e-3)
    assert_allclose(fit.cov_params(), expected, atol=3e-3 * expected.max())


def test_danish_mortality_gives_the_figures_of_an_independent_program():
    deaths = apcinv.regroup(apcinv.datasets.load("dk_mortality"), age_width=5, ages=(15, 79))
    options = {"exposure": "person_years", "sample": "sex", "family": "quasipoisson"}
    danes = apcinv.APC(deaths, "deaths", **options)
    row = danes.anova(designs=["AC"], cov_type="serial").to_frame().loc["AC"]
    assert [round(row.statistic, 3), round(row.effective_df, 1)] == [1.567, 25.4]
    assert [round(row.denominator_df), round(row.pvalue, 3)] == [455, 0.040]
    men = apcinv.drifts(danes.fit(cov_type="serial")).to_frame(scale="response")
    men = men.query("effect == 'net_drift' and sample == 'male'").iloc[0]
    assert [round(men.estimate, 2), round(men.upper - men.estimate, 2)] == [-1.65, 0.11]


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.sampled_from([1, 2]), st.sampled_from(["common", "separate"]))
def test_every_route_to_a_test_agrees(seed, width, dispersion):
    data = running(width=width, seed=seed)
    own = model(data.sample(frac=1, random_state=seed), dispersion=dispersion)
    fit, columns = own.fit(cov_type="serial"), ["statistic", "effective_df", "denominator_df"]
    row = model(data).anova(designs=["AC"], cov_type="serial").to_frame().loc["AC", columns]
    other_groups = apcinv.APC(data, "cases", sample=["s"], family="quasipoisson")
    small = other_groups.fit(difference="AC", cov_type="serial")
    for table in (
        apcinv.pairwise(fit, "period"),
        apcinv.compare(own.fit(difference="AC", cov_type="serial"), fit),
        apcinv.compare(small, model(data).fit(cov_type="serial")),
    ):
        assert_allclose(table.to_frame()[columns].iloc[-1], row, rtol=1e-4)


def test_equal_drifts_of_many_samples_is_the_test_of_all_their_steps():
    fit = model(running(samples=3)).fit(cov_type="serial")
    found = apcinv.drifts(fit).tests.loc["equal net drifts"]
    drifts = apcinv.drifts(fit).to_frame().query("effect == 'net_drift'")
    plain = apcinv.drifts(model(running(samples=3), dispersion="separate").fit()).to_frame()
    steps = np.diff(np.eye(3), axis=0)
    v0, v = (steps @ np.diag(f.se**2) @ steps.T for f in (plain.loc[drifts.index], drifts))
    ratio, gaps = np.linalg.solve(v0, v), steps @ drifts.estimate
    assert found.statistic / 2 == pytest.approx(gaps @ np.linalg.solve(v0, gaps) / np.trace(ratio))
    assert found.effective_df == pytest.approx(np.trace(ratio) ** 2 / np.trace(ratio @ ratio))


def test_a_limit_and_its_test_have_the_same_degrees_of_freedom():
    view = apcinv.drifts(model(running()).fit(cov_type="serial"))
    drift, test = view.to_frame().iloc[0], view.tests.iloc[0]
    assert 5 <= test.denominator_df < 36
    assert drift.upper - drift.estimate == pytest.approx(
        drift.se * stats.t.ppf(0.975, test.denominator_df)
    )


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_the_diagnostic_has_the_exact_moments_and_its_warning_travels(cov_type):
    data = running(samples=1, periods=20, width=2, holes=0.05)
    own = apcinv.APC(data, "cases", family="quasipoisson")
    fit = own.fit()
    e, root = fit.resid_pearson.to_numpy(), np.sqrt(fit.fittedvalues.to_numpy())
    contrasts = linalg.null_space((dummies(data) * root[:, None]).T)
    half = np.diag(0.5 * (np.diff(data.age) == 0), 1)
    sizes, n = np.linalg.eigvalsh(contrasts.T @ (half + half.T) @ contrasts), fit.df_resid
    z = (2 * e @ half @ e / (e @ e) - sizes.mean()) / np.sqrt(2 * sizes.var() / (n + 2))
    table = own.anova(designs=["AC"], cov_type=cov_type)
    assert table.diagnostics.statistic["serial_correlation"] == pytest.approx(z, rel=1e-6)
    assert any('cov_type="serial"' in note for note in table.notes)
    assert 'cov_type="serial"' in " ".join(apcinv.drifts(fit).summary().notes)
    assert "residuals run on" not in str(apcinv.drifts(own.fit(cov_type="serial")))


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (running().drop(columns="s"), {}, "one row for each age and period"),
        (running(samples=1, periods=3), {}, "under 5 residual df"),
        (running(samples=1), {"cluster": "age"}, "cannot follow clusters"),
    ],
)
def test_what_is_no_table_of_series_is_refused(data, options, words):
    with pytest.raises(apcinv.APCError, match=words):
        apcinv.APC(data, "cases", **options).fit(cov_type="serial")

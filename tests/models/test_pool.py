"""Pooled fits against Rubin's rules, worked by hand on dense statsmodels fits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import apcinv

pytestmark = pytest.mark.filterwarnings("ignore::apcinv.APCWarning")
FORMULA, DENSE = "y ~ apc(age, period) + x + z", "y ~ C(age) + C(period) + k + x + z"
COUNT = 4


@pytest.fixture(scope="module")
def copies():
    rng, n = np.random.default_rng(0), 240
    rows = pd.DataFrame({"age": rng.integers(30, 34, n), "period": rng.integers(2000, 2003, n)})
    rows = rows.assign(x=rng.normal(2, 1, n), z=rng.normal(size=n), sex=rng.choice(["f", "m"], n))
    rows["y"] = rows.x / 5 + rng.normal(size=n)
    # The cohorts' indicators, less two, complete a design of full rank.
    cohorts = pd.get_dummies(rows.period - rows.age, prefix="k", dtype=float).iloc[:, 2:]
    rows, is_lost = rows.join(cohorts), rng.random(n) < 0.3
    return [rows.assign(x=rows.x.mask(is_lost, rng.normal(2, 1 + i, n))) for i in range(COUNT)]


def fit(rows, formula=FORMULA, cov_type=None, **options):
    model = apcinv.APC.from_formula(formula, rows, **{"family": "gaussian"} | options)
    return model.fit(cov_type=cov_type) if cov_type else model.fit()


def dense(copies, **options):
    formula = DENSE.replace("k", " + ".join(copies[0].filter(like="k_")))
    return [smf.ols(formula, rows).fit(**options) for rows in copies]


def by_hand(values, variances, complete):
    between = (1 + 1 / COUNT) * np.var(values, ddof=1)
    total = np.mean(variances) + between
    observed = (1 + 1 / complete) / (1 + 3 / complete) * complete * (1 - between / total)
    df = 1 / ((between / total) ** 2 / (COUNT - 1) + 1 / observed)
    return np.mean(values), total**0.5, np.mean(values) + stats.t.ppf(0.975, df) * total**0.5


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_coefficients_follow_rubin(copies, cov_type):
    fits = [fit(rows, cov_type=cov_type) for rows in copies]
    pooled, theirs = apcinv.pool(fits), dense(copies, cov_type=cov_type)
    complete = theirs[0].df_resid if theirs[0].use_t else np.inf
    for name, each in [("x", theirs), ("z", theirs), ("level", fits)]:
        values, variances = [f.params[name] for f in each], [f.bse[name] ** 2 for f in each]
        found = pooled.params[name], pooled.bse[name], pooled.conf_int().loc[name, 1]
        assert_allclose(found, by_hand(values, variances, complete), rtol=1e-7)
    assert apcinv.hypothesis(pooled, "x = 0").pvalue == pytest.approx(pooled.pvalues["x"])
    assert "pooled over 4 imputations" in str(apcinv.side_by_side([pooled, fits[0]]))


def test_several_restrictions_get_d1(copies):
    theirs, names = dense(copies), ["x", "z"]
    values = np.array([f.params[names] for f in theirs]) - [0.1, 0]
    inverse = np.linalg.inv(np.mean([f.cov_params().loc[names, names] for f in theirs], axis=0))
    r = (1 + 1 / COUNT) * np.trace(np.cov(values.T) @ inverse) / 2
    statistic = values.mean(axis=0) @ inverse @ values.mean(axis=0) / (2 * (1 + r))
    v = theirs[0].df_resid
    df = 1 / (1 / (4 + 2 * (1 + (1 - 2 / 6) / r) ** 2) + (1 + r) * (v + 3) / (v * (v + 1)))
    test = apcinv.hypothesis(apcinv.pool(map(fit, copies)), ["x = 0.1", "z = 0"])
    assert_allclose([test.statistic, test.pvalue], [statistic, stats.f.sf(statistic, 2, df)])


def test_margins_use_each_imputations_rows(copies):
    theirs, values, variances = dense(copies), [], []
    for each in theirs:
        row = each.model.exog.mean(axis=0)
        row[-1] = 1
        values.append(row @ each.params)
        variances.append(row @ each.cov_params() @ row)
    frame = apcinv.margins(apcinv.pool(map(fit, copies)), "z", at={"z": [1]}).to_frame()
    expected = by_hand(values, variances, theirs[0].df_resid)
    assert_allclose(frame[["estimate", "se", "upper"]].iloc[0], expected)


def test_no_view_depends_on_which_imputation_is_first(copies):
    rng = np.random.default_rng(1)
    counts = [rows.assign(y=rng.poisson(3, len(rows))) for rows in copies[:2]]
    fits = [fit(rows, family="poisson", sample="sex") for rows in counts]
    for view in (
        lambda f: apcinv.carstensen(f, covariates="mean"),
        lambda f: apcinv.detrend(f, method="weighted"),
        lambda f: apcinv.pairwise(f, "age"),
        lambda f: f.sample("m"),
        apcinv.decompose,
    ):
        frames = [view(apcinv.pool(order)).to_frame() for order in (fits, fits[::-1])]
        pd.testing.assert_frame_equal(*frames, atol=1e-8)


def test_equal_imputations_keep_the_corrected_test(copies):
    one = fit(copies[0], cov_type="HC1")
    with pytest.warns(apcinv.APCWarning, match="all the same"):
        pooled = apcinv.pool([one, one])
    first, second = (apcinv.hypothesis(f, ["x = 0.1", "z = 0"]).pvalue for f in (one, pooled))
    assert first == pytest.approx(second, rel=1e-5)


def test_different_models_are_refused(copies):
    first, rows = fit(copies[0]), copies[1]
    for words, other in {
        "covariates: z against none": fit(rows, "y ~ apc(age, period) + x"),
        "cov_type: nonrobust against HC1": fit(rows, cov_type="HC1"),
        "rows: 240 against 239": fit(rows[1:]),
        "period groups": fit(rows.assign(period=rows.period + 1)),
        "item 2 is a str": "fit",
    }.items():
        with pytest.raises(apcinv.APCError, match=words):
            apcinv.pool([first, other])
    with pytest.raises(apcinv.APCError, match=r"term scale\(x\)"):
        apcinv.pool([fit(own, "y ~ apc(age, period) + scale(x)") for own in copies[:2]])


def test_nothing_comes_from_one_imputation(copies):
    pooled = apcinv.pool(map(fit, copies[:2]))
    assert np.isnan([pooled.deviance, pooled.llf, pooled.aic, pooled.bic]).all()
    for call in (
        lambda: pooled.resid_deviance,
        pooled.predict,
        lambda: apcinv.plot.rates(pooled),
        lambda: apcinv.compare(pooled, pooled),
        lambda: apcinv.forecast(pooled, 2),
        lambda: apcinv.carstensen(pooled, parm="Ad-C-P"),
    ):
        with pytest.raises(apcinv.APCError, match="imputation"):
            call()


@pytest.mark.filterwarnings("ignore::apcinv.APCWarning")
def test_imputations_with_different_answers_are_refused(copies):
    rows = copies[0].assign(y=np.arange(len(copies[0])) % 4 + 1)
    fits = [
        apcinv.APC.from_formula("y ~ apc(age, period)", own, family="ordinal").fit()
        for own in (rows, rows.assign(y=rows.y.clip(upper=3)))
    ]
    with pytest.raises(apcinv.APCError, match="answers: 4 against none"):
        apcinv.pool(fits)

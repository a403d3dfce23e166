"""Views of a statsmodels result equal those of our own fit, or are refused."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.formula import options

import apcinv
from apcinv import apc  # noqa: F401

POISSON, BINOMIAL = sm.families.Poisson(), sm.families.Binomial
TERMS = " ~ apc(age, period) + x"


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings(action="ignore"):
        yield


def rows(rng):
    cells = [(age, period) for age in range(20, 25) for period in range(1980, 1986)] * 4
    data = pd.DataFrame(cells, columns=["age", "period"])
    n = len(data)
    data = data.assign(x=rng.normal(size=n), n=rng.integers(40, 400, n), w=rng.integers(1, 4, n))
    return data.assign(y=rng.binomial(data.n, 0.1), school=rng.integers(0, 30, n))


def glm(response, data, family=POISSON, **given):
    return smf.glm(response + TERMS, data, family=family, **given)


COUNTS, TRIALS = {"exposure": "n"}, {"exposure": "n", "family": "binomial"}
# The model in statsmodels, and the options that make ours the same.
SPELLINGS = {
    "exposure": (lambda d: glm("y", d, exposure=d.n), COUNTS),
    "offset too": (lambda d: glm("y", d, exposure=d.n / d.w, offset=np.log(d.w)), COUNTS),
    "rates": (lambda d: glm("I(y / n)", d, var_weights=d.n), COUNTS),
    "precision": (lambda d: glm("y", d, exposure=d.n, var_weights=d.w), COUNTS | {"weights": "w"}),
    "frequency": (lambda d: glm("y", d, exposure=d.n, freq_weights=d.w), COUNTS),
    "quasi": (lambda d: glm("y", d, exposure=d.n), COUNTS | {"family": "quasipoisson"}),
    "two columns": (lambda d: glm("y + I(n - y)", d, BINOMIAL()), TRIALS),
    "proportions": (lambda d: glm("I(y / n)", d, BINOMIAL(), var_weights=d.n), TRIALS),
    "WLS": (lambda d: smf.wls("y" + TERMS, d, weights=d.w), {"family": "gaussian", "weights": "w"}),
    "normal GLM": (lambda d: glm("y", d, sm.families.Gaussian()), {"family": "gaussian"}),
}
VIEWS = [
    apcinv.detrend,
    apcinv.drifts,
    apcinv.carstensen,
    apcinv.intrinsic,
    lambda fit: apcinv.carstensen(fit, weights="exposure"),
]


def assert_same_views(result, fit):
    for view in VIEWS:
        theirs, ours = (view(each).to_frame(scale="response") for each in (result, fit))
        pd.testing.assert_frame_equal(theirs, ours[: len(theirs)], rtol=1e-4, atol=1e-7)
    texts = ["age[21] - 2*age[22] + age[23] = 0", "x = 0"]
    # Under a sandwich, only our own fit has the Rao-Scott test of several restrictions.
    for text in [*texts, *[texts] * (fit.cov_type == "nonrobust")]:
        theirs, ours = (apcinv.hypothesis(each, text) for each in (result, fit))
        assert (theirs.statistic, theirs.pvalue) == pytest.approx(
            (ours.statistic, ours.pvalue), 1e-4
        )


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", SPELLINGS)
def test_views_equal_those_of_our_own_fit(name, seed, monkeypatch):
    # A statsmodels result keeps its own covariance, however few rows lie behind an estimate.
    monkeypatch.setattr("apcinv.inference.small_sample.MAX_LOST_SHARE", np.inf)
    rng = np.random.default_rng([seed, list(SPELLINGS).index(name)])
    monkeypatch.setattr(options, "formula_engine", ["patsy", "formulaic"][seed % 2])
    data = rows(rng).sample(frac=1, random_state=rng)
    if rng.random() < 0.7:
        data.loc[data.period - data.age == rng.choice([1956, 1960, 1961, 1965]), "y"] = 0
    if rng.random() < 0.5:
        data.loc[(data.period == 1980) | (data.index == 7), "x"] = np.nan
    data = data.astype({"age": rng.choice(["int8", "Int64", "float32", "category", "str"])})
    build, own = SPELLINGS[name]
    settings = {"scale": "dev"} if name == "quasi" else {}
    cov_type = rng.choice(["nonrobust", "HC0", "cluster"]) if name != "frequency" else "nonrobust"
    complete = data.dropna()
    if cov_type == "cluster":
        settings["cov_kwds"], own = {"groups": complete.school}, own | {"cluster": "school"}
    result = build(data).fit(cov_type=str(cov_type), **settings)
    if name == "frequency":
        complete = complete.loc[complete.index.repeat(complete.w)]
    fit = apcinv.APC.from_formula("y" + TERMS, complete, **own).fit(cov_type=str(cov_type))
    assert_same_views(result, fit)


def test_constrained_covariates_pickles_and_gee():
    data = rows(np.random.default_rng(0)).assign(z=lambda d: d.x**2)
    data.loc[3, "x"] = np.nan
    fit = apcinv.APC.from_formula("y" + TERMS, data.dropna(), exposure="n").fit()
    model = smf.glm("y" + TERMS + " + z", data, family=POISSON, exposure=data.n)
    assert_same_views(model.fit_constrained("z = 0"), fit)
    assert_same_views(pickle.loads(pickle.dumps(glm("y", data, exposure=data.n).fit())), fit)
    gee = smf.gee("y" + TERMS, "school", data, family=POISSON, exposure=data.n)
    assert_same_views(gee.fit(cov_type="naive"), fit)


def test_a_probit_leaves_a_cohort_of_only_events_blank():
    data = rows(np.random.default_rng(1))
    is_full = data.period - data.age == 1965
    data.loc[is_full, "y"] = data.n
    probit = sm.families.Binomial(sm.families.links.Probit())
    whole, rest = (
        apcinv.carstensen(glm("y + I(n - y)", d, probit).fit()).to_frame()
        for d in (data, data[~is_full])
    )
    assert whole.time[whole.estimate.isna()].tolist() == [1965]
    assert_allclose(whole.estimate.dropna(), rest.estimate, atol=1e-5)


def without_data(data):
    result = glm("y", data).fit()
    result.remove_data()
    return result


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (without_data, "remove_data"),
        (lambda d: glm("y", d).fit(maxiter=1), "did not converge"),
        (lambda d: smf.poisson("y" + TERMS, d).fit(maxiter=1, disp=0), "did not converge"),
        (lambda d: smf.ols("y" + TERMS, d).fit_regularized(alpha=1, maxiter=1), "penalised"),
        (lambda d: smf.ols("y" + TERMS, d).fit_regularized(maxiter=1, refit=True), "penalised"),
        (lambda d: glm("y", d).fit_constrained("Intercept = 3"), "constraints"),
        (lambda d: smf.ols("y" + TERMS + " + period", d).fit(), "'period' is already spanned"),
        (lambda d: smf.ols("y" + TERMS + " - 1", d).fit(), "intercept"),
        (lambda d: smf.ols("y ~ I(2 * apc(age, period))", d).fit(), "outside any other"),
        (lambda d: smf.wls("y" + TERMS, d, weights=d.w - 1).fit(), "weight of zero"),
        (lambda d: smf.mnlogit("w" + TERMS, d).fit(disp=0), "one equation"),
    ],
)
def test_what_cannot_be_viewed_is_refused(make, message):
    result = make(rows(np.random.default_rng(0)))
    with pytest.raises(apcinv.APCError, match=message):
        apcinv.detrend(result)


@pytest.mark.parametrize("engine", ["patsy", "formulaic"])
def test_the_term_reads_times_alike_in_any_dtype(engine, monkeypatch):
    monkeypatch.setattr(options, "formula_engine", engine)
    data = rows(np.random.default_rng(0))
    expected = smf.ols("y" + TERMS, data).fit().fittedvalues
    kinds = ["Int16", "float32", "category", "str", "object"]
    spelled = [data.astype({"age": kind, "period": kind}) for kind in kinds]
    spelled.append(data.assign(period=pd.PeriodIndex(data.period.astype(str), freq="Y")))
    for fitted, new in zip(spelled, np.roll(np.arange(len(spelled)), 1), strict=True):
        result = smf.ols("y" + TERMS, fitted).fit()
        assert_allclose(result.predict(spelled[new][5:9]), expected[5:9])
    year = data.period[::-1]  # noqa: F841
    with pytest.raises(Exception, match="order of their index"):
        smf.ols("y ~ apc(age, year)", data)

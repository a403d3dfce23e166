"""Tiny, saturated and all-zero tables end in a result or in one of our own errors."""

import inspect
import warnings
from contextlib import suppress
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import apcinv

FAMILIES = ["poisson", "quasipoisson", "binomial", "quasibinomial", "gaussian", "lognormal"]
RESPONSES = ["noisy", "sparse", "zero group", "zero sample", "zero", "constant", "exact", "full"]
COV_TYPES = ["nonrobust", "nonrobust", "HC0", "HC1", "HC3", "serial", "cluster"]
DESIGNS = ["APC", "APC", "APC", "AP", "AC", "Ad", "t", "1"]


def draw_case(seed):
    """A table, and how to fit it. One seed settles all, so that few examples vary widely."""
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    samples, family, kind = pick(["f", "fm"]), pick(FAMILIES), pick(RESPONSES)
    cells = product(range(pick([2, 3, 4])), range(pick([2, 3, 4])), samples, range(pick([1, 1, 2])))
    data = pd.DataFrame(cells, columns=["a", "p", "sex", "copy"])
    data = data.drop(rng.choice(len(data), pick([0, 0, 1, 2]), replace=False))
    data = data.assign(age=40 + 5 * data.a, period=2000 + 5 * data.p, n=200.0)
    noisy = rng.poisson(30, len(data))
    data["y"] = {
        "noisy": noisy,
        "sparse": rng.poisson(0.7, len(data)),
        "zero group": noisy * (pick([data.a, data.p, data.a - data.p]) != pick([0, 1])),
        "zero sample": noisy * (data.sex != samples[-1]),
        "zero": 0,
        "constant": 7,
        "exact": 3 * 2**data.a * (1 + data.p) if family != "gaussian" else 3 * data.a + data.p**2,
        "full": np.where(data.a == 0, 200, noisy),
    }[kind]
    options = {"family": family, "exposure": "n"}
    if len(samples) > 1:
        options["sample"] = "sex"
    extras, cov_type = {}, pick(COV_TYPES)
    if len(samples) > 1 and family not in ("poisson", "binomial"):
        extras["dispersion"] = pick(["common", "common", "separate"])
    if cov_type == "cluster":
        data["unit"], extras["cluster"] = np.arange(len(data)) % pick([1, 2, 3, 40]), "unit"
    return kind, data, options, extras, cov_type, pick(DESIGNS)


def attempt(function, *arguments, **options):
    with suppress(apcinv.APCError):
        return function(*arguments, **options)


def use(result, attempt=attempt, depth=1):
    """Call all that is public and needs no argument, and yield what comes of it."""
    if result is None:
        return
    yield result
    if not type(result).__module__.startswith("apcinv") or isinstance(result, str):
        return
    if not hasattr(result, "summary"):  # which is what it would print
        attempt(str, result)
    for name in dir(result) if depth else ():
        member = None if name.startswith("_") else attempt(getattr, result, name)
        if inspect.ismethod(member):
            needs = inspect.signature(member).parameters.values()
            is_ready = all(p.default is not p.empty or p.kind == p.VAR_KEYWORD for p in needs)
            member = attempt(member) if is_ready else None
        yield from use(member, attempt, depth - 1)


def views(fit, data):
    calls = [apcinv.detrend, apcinv.drifts, apcinv.carstensen, apcinv.intrinsic]
    calls += [apcinv.side_by_side, apcinv.marginal_effects, apcinv.decompose]
    calls += [partial(apcinv.bounds, age=apcinv.Slope(0, 1))]
    calls += [partial(apcinv.heuristic, age=45, period=2005)]
    calls += [partial(apcinv.margins, name=name) for name in ("age", "cohort")]
    calls += [partial(apcinv.pairwise, effect=name) for name in ("period", "drift")]
    calls += [partial(apcinv.forecast, periods=2), partial(apcinv.backtest, periods=1)]
    calls += [partial(apcinv.forecast, periods=1, jump_off="observed")]
    calls += [partial(apcinv.forecast, exposure=data.assign(period=data.period.max() + 5))]
    return [partial(call, fit) for call in calls]


def calls_on_fit(fit, data):
    if fit is None:
        return []
    calls = [lambda: fit, *views(fit, data)]
    for name in ("predict", "predict_limits"):
        if hasattr(fit, name):
            calls.append(partial(getattr(fit, name), data))
    if hasattr(fit, "sample"):
        calls.append(partial(fit.sample, "f"))
    return calls


def calls_on_apc(case, attempt=attempt):
    _, data, options, extras, cov_type, design = case
    if (model := attempt(apcinv.APC, data, "y", **options, **extras)) is None:
        return None, []
    anova = partial(model.anova, cov_type=cov_type, designs=["AC", "t"])
    calls = [anova, partial(anova, test="wald"), partial(anova, reference="cells")]
    calls += [model.design_matrix, partial(apcinv.apc_i, model, cov_type=cov_type)]
    fit, small = (attempt(model.fit, each, cov_type=cov_type) for each in (design, "1"))
    if fit is not None:
        calls.append(partial(fit.summary, scale="response"))
        names = fit.params.index
        calls += [partial(apcinv.hypothesis, fit, [f"{n} = 0" for n in names[-k:]]) for k in (1, 2)]
        calls += [partial(apcinv.compare, small, fit, bootstrap=n, seed=1) for n in (0, 19)]
    return fit, calls + calls_on_fit(fit, data)


def calls_on_lee_carter(case, attempt=attempt):
    _, data, options, *_ = case
    if (model := attempt(apcinv.LeeCarter, data, "y", **options)) is None:
        return None, []
    fit = attempt(model.fit, "APa" if len(data) % 3 else "ACa")
    return fit, [model.anova, *calls_on_fit(fit, data)]


def calls_on_bayes(case, attempt=attempt):
    _, data, options, *_ = case
    family = "binomial" if "binomial" in options["family"] else "poisson"
    model = attempt(apcinv.BayesAPC, data[data.sex == "f"], "y", exposure="n", family=family)
    fit = model and attempt(model.fit, draws=20, chains=2, seed=1)
    return fit, calls_on_fit(fit, data[data.sex == "f"])


def pvalues(result):
    if not isinstance(result, pd.DataFrame):
        return np.array([])
    return result[[c for c in result if str(c).endswith("pvalue")]].to_numpy(float).ravel()


def draw_figures(result):
    plot = apcinv.plot
    for figure in (plot.coefficients, plot.residuals, plot.effects, plot.forecast, plot.pairwise):
        attempt(figure, result)


def exercise(seed, build, *, has_figures=False):
    kind, _, options, *_ = case = draw_case(seed)
    # Where nothing varies, only a family with a known scale can give a test.
    is_untestable = kind in ("zero", "constant") and options["family"] not in (
        "poisson",
        "binomial",
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", apcinv.APCWarning)
        for call in build(case)[1]:
            result = attempt(call)
            for part in use(result):
                found = pvalues(part)
                assert not ((found < 0) | (found > 1)).any()
                assert not is_untestable or build is calls_on_bayes or np.isnan(found).all()
            if has_figures and result is not None:
                draw_figures(result)


SEEDS = st.integers(0, 2**32)


@settings(max_examples=5)
@given(SEEDS)
@example(12)  # saturated but for a group with only events
@example(33)  # a sample without events
@example(110)  # a constant, in two samples
def test_apc(seed):
    exercise(seed, calls_on_apc)


@settings(max_examples=3)
@given(SEEDS)
@example(3)  # limits that overflow
@example(132)  # a flat ridge
@example(402)  # a forecast that overflows
@example(24)  # an exact fit to forecast from
def test_lee_carter(seed):
    exercise(seed, calls_on_lee_carter)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("build", "count", "has_figures"),
    [
        (calls_on_apc, 15, False),
        (calls_on_apc, 2, True),
        (calls_on_lee_carter, 8, False),
        (calls_on_bayes, 2, False),
    ],
)
def test_more_tables(build, count, has_figures):
    @settings(max_examples=count)
    @given(SEEDS)
    def run(seed):
        exercise(seed, build, has_figures=has_figures)

    run()

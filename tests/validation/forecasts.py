"""Back-tests of the forecasts' limits on Danish mortality."""

from itertools import product

import numpy as np

import apcinv
from tests.support import quietly

SPLINES = {"age": 5, "period": 4}
MODELS = {
    "APC": lambda d, **k: apcinv.APC(d, **k).fit(),
    "APC, splines": lambda d, **k: apcinv.APC(
        d, splines=apcinv.Splines(**SPLINES, cohort=5), **k
    ).fit(),
    "Lee-Carter": lambda d, **k: apcinv.LeeCarter(d, **k).fit("APa"),
    "Lee-Carter, splines": lambda d, **k: apcinv.LeeCarter(
        d, splines=apcinv.Splines(**SPLINES), **k
    ).fit("APa"),
    "Bayesian": lambda d, family, **k: apcinv.BayesAPC(
        d, overdispersion=family != "poisson", **k
    ).fit(draws=200, chains=1, seed=1),
}
SETTINGS = [(40, 85, "poisson"), (20, 90, "quasipoisson")]


def scores(model, sex, origin, setting):
    """The percentage of cells within their 95% limits, and the interval score of log counts."""
    first, last, family = setting
    data = apcinv.datasets.load("dk_mortality")
    data = data[(data.sex == sex) & data.age.between(first, last - 1)]
    data = data.groupby([data.age // 5 * 5, "period"])[["deaths", "person_years"]].sum()
    data = data.reset_index()
    past, later = data[data.period <= origin], data[data.period.between(origin + 1, origin + 10)]
    with quietly():
        fit = MODELS[model](past, response="deaths", exposure="person_years", family=family)
    frame = apcinv.forecast(fit, 10, exposure=later).to_frame()
    seen, lower, upper = (
        np.log(values.to_numpy() + 0.5) for values in (later.deaths, frame.lower, frame.upper)
    )
    miss = (lower - seen).clip(min=0) + (seen - upper).clip(min=0)
    return 100 * np.mean(miss == 0), np.mean(upper - lower + 40 * miss)


def back_test(model):
    cases = product(["female", "male"], [1992, 1997, 2002], SETTINGS)
    return np.mean([scores(model, *case) for case in cases], axis=0)

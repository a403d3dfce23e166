"""Does the whole procedure of --family auto keep its size, and do its limits cover?"""

import warnings
from collections import Counter

import numpy as np
import pandas as pd

import apcinv
from apcinv.cli.source import make_model
from apcinv.notes import Note
from apcinv.report.analysis import reported_pvalues
from apcinv.report.recipe import Recipe

REPLICATES, DRIFT = 1000, 0.01
# Each draws counts from their means. `second` marks the rows of the second sample.
NOISES = {
    "Poisson": lambda rng, mean, second: rng.poisson(mean),
    "Variance 1.3 times the mean": lambda rng, mean, second: spread(rng, mean, 1.3),
    "Variance 4 times the mean": lambda rng, mean, second: spread(rng, mean, 4),
    "Variance 2 and 6 times the mean": lambda rng, mean, second: spread(rng, mean, 2 + 4 * second),
    "Each rate off by 3%": lambda rng, mean, second: rng.poisson(
        mean * rng.lognormal(0, 0.03, len(mean))
    ),
    "Misfit that runs on, with correlation 0.7": lambda rng, mean, second: rng.poisson(
        mean + 2 * np.sqrt(mean) * running_on(rng, len(mean), 0.7)
    ),
}


def running_on(rng, n, correlation, periods=30):
    """A stationary autoregression of unit variance within each age."""
    noise = rng.normal(size=(n // periods, periods))
    for t in range(1, periods):
        noise[:, t] = correlation * noise[:, t - 1] + np.sqrt(1 - correlation**2) * noise[:, t]
    return noise.ravel().clip(min=-3)


def spread(rng, mean, dispersion):
    return rng.negative_binomial(mean / (dispersion - 1), 1 / dispersion)


def simulate_choice(noise):
    """Sizes for period and cohort and the drift's coverage, under Poisson and under auto."""
    index = pd.MultiIndex.from_product([["a", "b"], range(30, 90, 5), range(1990, 2020)])
    cells = index.to_frame(index=False, name=["group", "age", "period"]).assign(exposure=1e6)
    mean = (50 * np.exp(0.1 * (cells.age - 30) + DRIFT * (cells.period - 2005))).to_numpy()
    rng, hits, chosen = np.random.default_rng([*NOISES].index(noise)), np.zeros(6), Counter()
    options = {"sample": ["group"], "family": "poisson"}
    auto = {"auto": {"reason": Note(), "may_separate": True}}
    warnings.simplefilter("ignore", apcinv.APCWarning)
    for _ in range(REPLICATES):
        data = cells.assign(cases=NOISES[noise](rng, mean, (cells.group == "b").to_numpy()))
        plain, choice = (make_model(Recipe("", data, []), options | more) for more in ({}, auto))
        classical = plain.model.anova(designs=["AC", "AP"]).to_frame().pvalue
        reported = reported_pvalues(
            choice.model.anova(designs=["AC", "AP"], cov_type=choice.cov_type)
        )
        hits += [*outcomes(plain, classical), *outcomes(choice, reported)]
        chosen[choice.flags] += 1
    (flags, count), *_ = chosen.most_common()
    return 100 * hits / REPLICATES, flags, 100 * count / REPLICATES


def outcomes(choice, pvalues):
    drift = apcinv.drifts(choice.model.fit(cov_type=choice.cov_type)).to_frame().iloc[0]
    return pvalues["AC"] < 0.05, pvalues["AP"] < 0.05, drift.lower < DRIFT < drift.upper

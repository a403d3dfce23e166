"""The size and power of the Rao-Scott test, on survey rows."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

import apcinv
from tests.support import quietly
from tests.validation.retest import Retester, seeded

REPLICATES, FOR_POWER, ROWS, CLUSTERS = 1000, 50, 1600, 320
WAVES = [2000, 2001, 2003, 2006, 2010, 2011, 2015, 2018]
DESIGNS = {
    "HC1": {},
    "cluster": {"cluster": "psu"},
    "design": {"cluster": "psu", "strata": "stratum", "survey_weights": "weight"},
}


class Survey(NamedTuple):
    cov_type: str
    family: str
    samples: int
    effects: str


SURVEYS = [
    Survey(*values)
    for values in itertools.product(DESIGNS, ["gaussian", "binomial"], [1, 2], ["years", "splines"])
]


def respondents(rng):
    """Each cluster lies in one wave. The old are few, so the first cohorts have a row or two."""
    psu = np.arange(ROWS) % CLUSTERS
    return pd.DataFrame(
        {
            "age": rng.triangular(25, 30, 62, ROWS).astype(int),
            "period": np.array(WAVES)[psu * len(WAVES) // CLUSTERS],
            "group": rng.integers(0, 2, ROWS),
            "psu": psu % 4,
            "stratum": psu // 4,
            "weight": rng.lognormal(0, 0.3, ROWS),
            "place": psu,
        }
    )


def answers(survey, rows, rng, wave=0.0):
    """A plane, which is the null of every test, and a cohort wave in the last sample."""
    mean = 0.01 * (rows.age - 40) + 0.02 * (rows.period - 2009)
    cycle = np.sin(2 * np.pi * (rows.period - rows.age) / 30)
    mean = (mean + wave * cycle * (rows.group if survey.samples > 1 else 1)).to_numpy()
    if survey.cov_type != "HC1":
        mean = mean + rng.normal(0, 0.4, CLUSTERS)[rows.place]
    if survey.family == "binomial":
        return 1 * (rng.random(ROWS) < expit(mean))
    return mean + rng.normal(0, 1 + 0.01 * (rows.age - 40))


def simulate_survey(survey, replicates=REPLICATES):
    """In percent: the sizes for age, period and cohort, and the power against the wave."""
    rng = seeded(survey)
    rows, options = respondents(rng), dict(DESIGNS[survey.cov_type], family=survey.family)
    if survey.cov_type == "cluster":
        rows["psu"] = rows.place
    if survey.samples > 1:
        options["sample"] = "group"
    if survey.effects == "splines":
        options["splines"] = apcinv.Splines(age=5, period=4, cohort=6)
    pairs = [("APC", d) if survey.samples > 1 else (d, None) for d in ("PC", "AC", "AP")]
    wave = 1.0 if survey.family == "binomial" else 0.5
    with quietly():
        model = apcinv.APC(rows.assign(y=answers(survey, rows, rng)), "y", **options)
        null, cohort = (Retester(model, each, survey.cov_type) for each in (pairs, pairs[2:]))
        sizes = [null.pvalues(answers(survey, rows, rng))[0] for _ in range(replicates)]
        power = [cohort.pvalues(answers(survey, rows, rng, wave))[0] for _ in range(FOR_POWER)]
    return 100 * np.concatenate([np.mean(np.array(p) < 0.05, axis=0) for p in (sizes, power)])

"""The coverage of design-based limits for margins, in the population that was sampled."""

import numpy as np
import pandas as pd
from scipy.special import expit

import apcinv
from tests.support import quietly
from tests.validation.page import fill, markdown, marked, run_each
from tests.validation.retest import seeded

REPLICATES, CLUSTERS, SIZE = 400, 60, 12
MEANS = {"gaussian": lambda predictor: predictor, "binomial": expit}


def survey(family, rng):
    """The covariate is standard normal, and half of its variance lies between clusters."""
    psu = np.arange(CLUSTERS * SIZE) // SIZE
    n = len(psu)
    x = (rng.normal(size=CLUSTERS)[psu] + rng.normal(size=n)) / np.sqrt(2)
    treated = rng.random(n) < 0.5
    mean = MEANS[family](x + treated - 0.5)
    rows = {
        "age": rng.integers(30, 34, n),
        "period": rng.integers(2000, 2003, n),
        "w": rng.uniform(0.5, 2, n),
        "y": 1 * (rng.random(n) < mean) if family == "binomial" else rng.normal(mean),
    }
    return pd.DataFrame(rows).assign(psu=psu, stratum=psu // 2, x=x, treated=treated)


def simulate_margin(setting):
    """In percent: how often the limits of the untreated and the treated hold the truth."""
    (family,), rng = setting, seeded(["margins", *setting])
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    truth = [np.average(MEANS[family](nodes + shift), weights=weights) for shift in (-0.5, 0.5)]
    design, covers = {"survey_weights": "w", "cluster": "psu", "strata": "stratum"}, []
    for _ in range(REPLICATES):
        with quietly():
            model = apcinv.APC.from_formula(
                "y ~ apc(age, period, 't') + x + treated",
                survey(family, rng),
                family=family,
                **design,
            )
            found = apcinv.margins(model.fit(), "treated").to_frame()
        covers.append((found.lower <= truth) & (truth <= found.upper))
    return 100 * np.mean(covers, axis=0)


def margins():
    rows = [
        [*setting, *(marked(share, 92, 98) for share in found)]
        for setting, found in run_each(simulate_margin, [(family,) for family in MEANS]).items()
    ]
    fill("margins", markdown(["Family", "Untreated", "Treated"], rows))

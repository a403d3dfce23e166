"""Do the drifts that are shown for a rare disease cover, and how often are they withheld?"""

import warnings

import numpy as np
import pandas as pd

import apcinv
from tests.validation import page

REPLICATES, DRIFT, FEWEST = 400, -0.04, 40
CASES_AT_20 = (1.5, 0.5, 0.15, 0.05)
AGES = (20, 30, 40)


def simulate_drifts(cases):
    """For the net drift and some local drifts: the share shown, and the coverage of those."""
    index = pd.MultiIndex.from_product([range(20, 85, 5), range(1990, 2020)])
    cells = index.to_frame(index=False, name=["age", "period"]).assign(exposure=1e5)
    mean = cases * np.exp(0.09 * (cells.age - 20) + DRIFT * (cells.period - 2005))
    rng, limits = np.random.default_rng(CASES_AT_20.index(cases)), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", apcinv.APCWarning)
        for _ in range(REPLICATES):
            model = apcinv.APC(cells.assign(cases=rng.poisson(mean)), "cases", exposure="exposure")
            frame = apcinv.drifts(model.fit()).to_frame()
            is_local = (frame.effect == "local_drift") & frame.time.isin(AGES)
            limits.append(frame.loc[(frame.effect == "net_drift") | is_local, ["lower", "upper"]])
    lower, upper = np.array(limits).T
    return np.isfinite(lower).sum(axis=1), ((lower < DRIFT) & (upper > DRIFT)).sum(axis=1)


def _entry(shown, covered):
    coverage = page.marked(100 * covered / shown, 92, 100) if shown >= FEWEST else "too few"
    return f"{100 * shown / REPLICATES:.0f} / {coverage}"


def rare_drifts():
    results = page.run_each(simulate_drifts, CASES_AT_20)
    header = ["Cases a year at ages 20-24", "Net drift", *(f"Ages {a}-{a + 4}" for a in AGES)]
    rows = [[cases, *map(_entry, *counts)] for cases, counts in results.items()]
    page.fill("rare_drifts", page.markdown(header, rows))

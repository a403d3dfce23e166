"""The coverage of the limits of `decompose`."""

import numpy as np
import pandas as pd
from scipy.special import expit

import apcinv
from tests.support import quietly
from tests.validation.page import fill, markdown, marked, run_each
from tests.validation.retest import seeded

REPLICATES, ROWS, CLUSTERS, AGES, WAVES = 500, 2400, 120, 6, 3
SETTINGS = [
    ("gaussian", "nonrobust"),
    ("binomial", "HC1"),
    ("gaussian", "cluster"),
    ("gaussian", "design"),
    ("binomial", "design"),
]
OPTIONS = {"cluster": {"cluster": "psu"}, "design": {"cluster": "psu", "survey_weights": "w"}}


def true_mean(family, rows):
    mean = 0.4 * (rows.period - rows.age + 1.5) + (0.1 + 0.2 * rows.group) * rows.period
    return expit(mean) if family == "binomial" else mean


def respondents(rng):
    """A cluster lies in one wave, and its people are alike in age. All ages are equally common."""
    psu = np.arange(ROWS) % CLUSTERS
    age = (rng.integers(AGES, size=CLUSTERS)[psu] + rng.integers(4, size=ROWS)) % AGES
    columns = {"group": rng.integers(2, size=ROWS), "w": rng.uniform(0.5, 2, ROWS)}
    return pd.DataFrame({"psu": psu, "period": psu % WAVES, "age": age, **columns})


def true_parts(family, rows):
    """At the last wave: each part in the first group, and then in the difference."""
    found = []
    for _, own in rows.assign(mean=true_mean(family, rows)).groupby("group"):
        cells = own.groupby([own.period, own.period - own.age])["mean"]
        means, sizes = cells.mean().unstack(), cells.size().unstack()
        shares = sizes.div(sizes.sum(axis=1), axis=0)
        within = (means.diff() * (shares + shares.shift()) / 2).sum().sum()
        total = (means * shares).sum(axis=1).diff().sum()
        found.append(np.array([within, total - within, total]))
    return np.concatenate([found[0], found[0] - found[1]])


def simulate(setting):
    """A design's target is the population. Other errors are for the rows at hand."""
    (family, cov_type), rng, covered = setting, seeded(setting), []
    rows = respondents(rng)
    everyone = pd.MultiIndex.from_product(
        [range(AGES), range(WAVES), range(2)], names=["age", "period", "group"]
    ).to_frame(index=False)
    truth = true_parts(family, everyone if cov_type == "design" else rows)
    for _ in range(REPLICATES):
        rows = respondents(rng) if cov_type == "design" else rows
        mean = true_mean(family, rows).to_numpy()
        if family == "binomial":
            y = 1 * (rng.random(ROWS) < mean)
        else:
            shocks = rng.normal(0, 0.25 if cov_type in OPTIONS else 0, CLUSTERS)
            y = rng.normal(mean + shocks[rows.psu])
        data = rows.assign(y=y, age=rows.age + 20, period=rows.period + 2000)
        with quietly():
            options = OPTIONS.get(cov_type, {})
            model = apcinv.APC(data, "y", family=family, sample="group", **options)
            frame = apcinv.decompose(model.fit(cov_type=cov_type)).to_frame()
        last = frame[(frame.time == frame.time.max()) & (frame["sample"] != 1)]
        covered.append(((last.lower <= truth) & (truth <= last.upper)).to_numpy())
    return 100 * np.mean(covered, axis=0)


def decomposition():
    parts = ["Within", "Replacement", "Total"]
    header = ["Family", "Errors", *parts, *(f"{part}, difference" for part in parts)]
    rows = [
        [*setting, *(marked(share, 92, 98) for share in shares)]
        for setting, shares in run_each(simulate, SETTINGS).items()
    ]
    fill("decomposition", markdown(header, rows))

"""Tests and limits from a few replicate weights."""

import numpy as np
import pandas as pd
from scipy import linalg, stats

import apcinv
from tests.support import quietly
from tests.validation.page import fill, markdown, marked, run_each
from tests.validation.retest import seeded

REPLICATES, ROWS = 400, 600
METHODS = [
    ("Jackknife", 10, "gaussian"),
    ("Half-samples", 8, "binomial"),
]


def factors_of(method, count):
    """Each cluster's factors, and the scale."""
    if method == "Jackknife":
        return (1 - np.eye(count)) * count / (count - 1), "jk1"
    signs = np.vstack([linalg.hadamard(count)[1:], -linalg.hadamard(count)[1:]])
    return 1 + signs, "brr"


def respondents(rng, factors, family):
    """The clusters differ in level and in x. The last cohort has three rows."""
    cells = [(age, period) for age in range(30, 36) for period in range(2000, 2004)]
    cells = [cells.pop(3)] * 3 + [cells[at] for at in rng.integers(len(cells), size=ROWS - 3)]
    cluster = rng.permutation(ROWS) % len(factors)
    level, shift = rng.normal(0, 0.3, (2, len(factors)))[:, cluster]
    x, weights = shift + rng.normal(size=ROWS), rng.lognormal(0, 0.3, ROWS)
    noise = rng.normal(size=ROWS) if family == "gaussian" else rng.logistic(size=ROWS)
    y = level + x + noise
    rows = pd.DataFrame(cells, columns=["age", "period"]).assign(
        x=x, w=weights, y=y if family == "gaussian" else y > 0
    )
    return rows.join(pd.DataFrame(factors[cluster] * weights[:, None]).add_prefix("w"))


def simulate(setting):
    """In percent: two tests' sizes, and how often three limits held the truth."""
    (method, count, family), rng, results = setting, seeded(setting), []
    factors, scale = factors_of(method, count)
    options = {"survey_weights": "w", "replicate_scale": scale, "family": family}
    options["replicate_weights"] = [f"w{r}" for r in range(count)]
    for _ in range(REPLICATES):
        rows = respondents(rng, factors, family)
        with quietly():
            model = apcinv.APC.from_formula("y ~ apc(age, period) + x", rows, **options)
            table = model.anova(designs=["AC", "1"]).to_frame()
            fit = model.fit()
            margin = apcinv.margins(fit, "period", at={"period": [2001]}).to_frame().iloc[0]
        sizes = fit.params.abs() / fit.bse / stats.t.ppf(0.975, count - 1)
        sizes = sizes[["dd_age_33", "dd_cohort_1973"]]
        held = abs(margin.estimate - 0.5 * (family == "binomial")) / margin.se
        held /= stats.t.ppf(0.975, count - 1)
        limits = [np.nan if np.isnan(each) else each < 1 for each in [*sizes, held]]
        results.append([*(table.pvalue.iloc[1:] < 0.05), *limits])
    return 100 * np.nanmean(np.array(results, dtype=float), axis=0)


def replicate_weights():
    rows = [
        [*setting, *(marked(v, 2, 7.5) for v in own[:2]), *(marked(v, 92, 98) for v in own[2:])]
        for setting, own in run_each(simulate, METHODS).items()
    ]
    header = ["Method", "Replicates", "Family", "Test, 2 df", "Test, 15 df"]
    fill("replicate weights", markdown([*header, "Age", "Thin cohort", "Margin"], rows))

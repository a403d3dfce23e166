"""The size of tests and the coverage of limits, on tables whose samples share their effects."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import expit

import apcinv
from tests.support import FAMILIES, quietly, table
from tests.validation.retest import Retester, seeded

FOR_COVERAGE, FOR_BOOTSTRAP = 40, 1000


class Case(NamedTuple):
    family: str
    samples: int
    data: str
    counts: str
    dispersion: str

    @property
    def replicates(self):
        """Fixed beforehand. More where no warning is due, so that chance does not look a fault."""
        is_plain = self.dispersion == "equal" or (self.dispersion == "GLS" and self.samples == 2)
        return 3000 if is_plain and self.counts == "large" else 1500


CASES = [
    Case(*values)
    for values in itertools.product(
        FAMILIES, [2, 5], ["regular", "mixed"], ["large", "small"], ["equal", "unequal", "GLS"]
    )
    if values[4] != "GLS" or values[0] not in ("poisson", "binomial")
]


def expected(case):
    """The cells, with their expected counts as `cases`."""
    data = table(*((8, 8, (1, 1)) if case.data == "regular" else (6, 11, (3, 1))), case.samples)
    age, period = data.age - 20, data.period - 1980
    surface = (
        0.6 * (age / age.max() - 0.5) + 0.1 * np.sin(period) + 0.1 * np.cos((period - age) / 2)
    )
    surface += 0.2 * (data.group == "a")
    rates = {"binomial": expit(surface - 3), "gaussian": 0.05 * (1 + surface)}
    exposure = {"large": 100_000, "small": 60}[case.counts]
    rate = rates.get(case.family, 0.05 * np.exp(surface))
    return data.drop(columns="weight").assign(exposure=exposure, cases=exposure * rate)


def draw_counts(case, cells, rng):
    mean, size = cells.cases.to_numpy(), cells.exposure.to_numpy()
    extra = np.where((cells.group.to_numpy() == "a") & (case.dispersion != "equal"), 3.0, 1.0)
    if case.family == "lognormal":
        return rng.poisson(mean * np.exp(rng.normal(0, 0.1 * np.sqrt(extra)))).clip(min=1)
    if case.family == "gaussian":
        return rng.poisson((mean + rng.normal(0, 0.004 * size * np.sqrt(extra))).clip(min=0))
    excess = np.maximum(extra * (2 if case.family == "quasipoisson" else 1) - 1, 1e-9)
    mean = rng.gamma(mean / excess, excess)
    if case.family == "binomial":
        return rng.binomial(size, (mean / size).clip(max=1))
    return rng.poisson(mean)


def draw(case, cells, rng):
    return cells.assign(cases=draw_counts(case, cells, rng))


def model(case, data, dispersion=None):
    dispersion = dispersion or ("separate" if case.dispersion == "GLS" else "common")
    options = {"sample": "group", "family": case.family, "dispersion": dispersion}
    return apcinv.APC(data, "cases", exposure="exposure", **options)


def simulate(case):
    """In percent: two classical sizes, two adjusted ones, the coverage, and the warnings."""
    rng, cells = seeded(case), expected(case)
    pvalues, covered, warned = [], [], []
    with quietly():
        truth = model(case, cells, "common").fit().params
        table_of = Retester(model(case, cells), [("APC", "AC"), ("APC", "AP")])
        for number in range(case.replicates):
            counts = draw_counts(case, cells, rng)
            pvalues.append(table_of.pvalues(counts))
            if number < FOR_COVERAGE:
                fitted = model(case, cells.assign(cases=counts))
                result, limits = (
                    fitted.anova(designs=["AC", "AP"]),
                    fitted.fit().conf_int().dropna(),
                )
                shown = result.to_frame()[["pvalue", "adjusted_pvalue"]][1:]
                np.testing.assert_allclose(shown.T, pvalues[-1], rtol=1e-6)
                warned.append(any("bootstrap" in note for note in result.notes))
                covered.append(truth[limits.index].between(limits[0], limits[1]).mean())
    sizes = np.mean(np.array(pvalues) < 0.05, axis=0).ravel()
    return 100 * np.array([*sizes, np.mean(covered), np.mean(warned)])


def bootstrap_size(case):
    """Of the test of a common cohort effect. With 19 replicates, p = 0.05 is attainable."""
    rng, cells, rejected = np.random.default_rng(0), expected(case), []
    with quietly():
        for seed in range(FOR_BOOTSTRAP):
            fitted = model(case, draw(case, cells, rng))
            result = apcinv.compare(
                fitted.fit(difference="AP"), fitted.fit(), bootstrap=19, seed=seed
            )
            rejected.append(result.to_frame()[["pvalue", "bootstrap_pvalue"]].iloc[1] <= 0.05)
    return 100 * np.mean(rejected, axis=0)

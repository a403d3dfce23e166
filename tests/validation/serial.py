"""Serial errors, and Holm's correction among many alike samples."""

import numpy as np
import pandas as pd

import apcinv
from apcinv._utils.records import record_of
from tests.support import quietly
from tests.validation.page import fill, markdown, marked, run_each
from tests.validation.retest import seeded

FAMILIES_OF_TESTS, DRIFT = 400, -0.02
# The correlation, the ages' width, the share of holes, and whether the misfit is of constant size.
SETTINGS = [(rho, 5, 0.0, False) for rho in (0, 0.5, 0.85)] + [(0.85, 1, 0.1, True)]


def simulate_serial(setting):
    """In percent, under quasi-Poisson and then serial errors; and how often the check warned."""
    (rho, width, holes, is_constant), rng = setting, seeded(setting)
    s, a, p = np.indices((2, 10, 24)).reshape(3, -1)
    cells = pd.DataFrame({"s": s, "age": 30 + width * a, "period": 1990 + p})
    mean, is_kept = 400 * np.exp(0.3 * a + DRIFT * p), rng.random(len(a)) >= holes
    spread, hits = 0.05 if is_constant else 2 / np.sqrt(mean), []
    for _ in range(600 if rho and not holes else 2000):
        noise = rng.normal(size=(2, 10, 24))
        for t in range(1, 24):
            noise[..., t] = rho * noise[..., t - 1] + np.sqrt(1 - rho**2) * noise[..., t]
        data = cells.assign(cases=rng.poisson(mean * np.exp(spread * noise.ravel())))[is_kept]
        with quietly():
            model = apcinv.APC(data, "cases", sample="s", family="quasipoisson")
            found, warned = [], 0
            for cov_type in ("nonrobust", "serial"):
                fit = model.fit(cov_type=cov_type)
                drifts = apcinv.drifts(fit).to_frame().query("effect == 'net_drift'")
                found.append(((drifts.lower < DRIFT) & (drifts.upper > DRIFT)).mean())
                # With two samples, the pair's test is that of anova.
                tests = [apcinv.pairwise(fit, effect).to_frame() for effect in ("period", "cohort")]
                found += [test.pvalue[0] < 0.05 for test in tests]
                warned += any(note.code == "serial_correlation" for note in record_of(fit).warnings)
            hits.append([*found, warned])
    return 100 * np.mean(hits, axis=0)


def serial():
    header = ["Correlation", "Table", "Quasi-Poisson: coverage", "period", "cohort"]
    header += ["Serial: coverage", "period", "cohort", "Warned"]
    limits = [(90, 98), (3, 7.5), (3, 7.5)] * 2
    rows = [
        [
            rho,
            "holes" if holes else "mixed",
            *(marked(value, *ends) for value, ends in zip(found, limits, strict=False)),
            f"{found[-1]:.0f}",
        ]
        for (rho, _, holes, _), found in run_each(simulate_serial, SETTINGS).items()
    ]
    fill("serial", markdown(header, rows))


def family_wise_rate(setting):
    (dispersion, scales), rng = setting, seeded(setting)
    s, a, p = np.indices((15, 9, 5)).reshape(3, -1)
    cells, hits = pd.DataFrame({"s": s, "age": a, "period": p}), 0
    for _ in range(FAMILIES_OF_TESTS):
        data = cells.assign(y=rng.normal(0, 1 + (s % 3 if scales == "unequal" else 0 * s)))
        fit = apcinv.APC(data, "y", sample="s", family="gaussian", dispersion=dispersion).fit()
        hits += apcinv.pairwise(fit, "cohort").to_frame().holm_pvalue.min() < 0.05
    return 100 * hits / FAMILIES_OF_TESTS


def holm():
    settings = [("common", "equal"), ("separate", "equal"), ("separate", "unequal")]
    rows = [[*key, marked(v, 0, 7.5)] for key, v in run_each(family_wise_rate, settings).items()]
    fill("holm", markdown(["`dispersion=`", "True scales", "Any difference found"], rows))

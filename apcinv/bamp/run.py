"""Run a BAMP job."""

import math
from typing import Any

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Floats
from apcinv._utils.records import record_of
from apcinv.bamp.job import Job
from apcinv.bamp.output import claim_folders, job_draws, write_results
from apcinv.data.labels import SCALES
from apcinv.errors import DataError
from apcinv.models.bayes.model import BayesAPC

_BLOCKS = {0: None, 1: "rw1", 2: "rw2", 3: "rw1+het", 4: "rw2+het", 8: "rw1", 9: "rw2"}
_CHAINS, _FEWEST_DRAWS, _MOST_DRAWS = 4, 1000, 5000


def run_job(job: Job, seed: int, notes: list[str]) -> str | None:
    """Return the summary, unless the job sends it to a file."""
    ages, periods = job.whole("number of agegroups", 2), job.whole("number of periods", 2)
    mode = job.choice("predictions", (0, 1, 2, 3))
    job.choice("deviance", (0, 1, 2)), job.choice("samples")  # refuse these before sampling
    ahead = job.whole("number of predictions", 1) if mode else 0
    cases = job.matrix("cases file", periods + (ahead if mode == 2 else 0), ages)
    population = job.matrix("population file", periods + (ahead if mode >= 2 else 0), ages)
    is_valid = np.isfinite(population) & (population >= 0)
    is_valid[: len(cases)] &= (cases >= 0) & (cases <= population[: len(cases)])
    if not is_valid.all():
        row, column = np.argwhere(~is_valid)[0] + 1
        raise DataError(
            f"In period {row}, age group {column}, the cases do not lie between 0 and the "
            "population. Correct them, or check that the two files are not swapped."
        )
    levels, draws = _levels(job, notes), _draws(job, notes)
    model = _model(job, cases[:periods], population[:periods], notes)
    old = claim_folders(job)

    posterior = model.fit(draws=draws, chains=_CHAINS, seed=seed)
    fit = record_of(posterior)
    assert fit.draws is not None
    samples = job_draws(job, fit.draws, fit.observations, cases, population)
    summary = f"{posterior.summary()}\n"
    write_results(job, fit.draws, samples, levels, summary, old, notes)
    return summary if job.settings["output file"] == "0" else None


def _levels(job: Job, notes: list[str]) -> list[float]:
    keys = [f"quantile {n}" for n in range(1, 6) if job.number(f"quantile {n}") != -1]
    for key in keys:
        if not 0 <= job.number(key) <= 1:
            raise job.error(key, "a share from 0 to 1, or -1 for none")
    if not keys:
        notes.append("The job sets no quantile, so the files hold the median.")
    return [job.number(key) for key in keys] or [0.5]


def _draws(job: Job, notes: list[str]) -> int:
    """As many as the job would keep, within limits. The sampler needs no tuning or thinning."""
    job.whole("tuning")
    kept = (job.whole("number of iterations", 1) - job.whole("burn in")) // job.whole("step", 1)
    if kept < 1:
        raise job.error("number of iterations", "larger than 'burn in' by at least 'step'")
    draws = min(max(math.ceil(kept / _CHAINS), _FEWEST_DRAWS), _MOST_DRAWS)
    notes.append(f"The job asks for {kept:,} samples; {_CHAINS} chains of {draws:,} are drawn.")
    return draws


def _model(job: Job, cases: Floats, population: Floats, notes: list[str]) -> BayesAPC:
    width = job.number("periods per agegroup", 0)
    period, age = np.indices(cases.shape).reshape(2, -1)
    data = pd.DataFrame({"age": width * age, "period": period + 1})
    data = data.assign(cases=cases.ravel(), population=population.ravel())
    options: dict[str, Any] = {"priors": {}, "hyperpriors": {}}
    options["overdispersion"] = job.choice("z mode")

    def gamma(prefix: str) -> tuple[float, float]:
        job.require(f"{prefix} a", f"{prefix} b")
        return job.number(f"{prefix} a", 0), job.number(f"{prefix} b", 0)

    for scale in SCALES:
        block = job.choice(f"{scale} block", tuple(_BLOCKS)[: 5 if scale == "age" else None])
        options["priors"][scale] = _BLOCKS[block]
        if block:
            options["hyperpriors"][scale] = gamma(f"{scale} hyperpar.")
        if block in (3, 4):
            options["hyperpriors"][f"{scale}_het"] = gamma(f"{scale} hyperpar.2")
        if block in (8, 9):
            values, first = job.covariate(scale), 1 - (scale == "cohort") * width * age.max()
            options[f"{scale}_covariate"] = pd.Series(values, first + np.arange(len(values)))
    if options["overdispersion"]:
        options["hyperpriors"]["cell"] = gamma("z hyperpar.")
    kind = "with" if options["overdispersion"] else "without"
    notes.append(f"z mode {job.settings['z mode']} means {kind} cell heterogeneity.")
    return BayesAPC(data, "cases", exposure="population", family="binomial", **options)

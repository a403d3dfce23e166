"""The files that BAMP would write for a job."""

from pathlib import Path

import numpy as np

from apcinv._files import write_whole
from apcinv._typing import Floats
from apcinv.bamp.job import Job
from apcinv.data.labels import SCALES
from apcinv.errors import APCError
from apcinv.forecasting.cells import future_cells
from apcinv.forecasting.predictive import DrawnSpread, project
from apcinv.models.bayes.results import Posterior

_LETTERS = dict(zip(SCALES, ("theta", "phi", "psi"), strict=True))
_RESULTS = [
    *(f"{letter}{ending}" for letter in _LETTERS.values() for ending in ("", "2")),
    *("hyper", "z", "my", "devianz", "devianz_prog", "dic", "pr", "y_pred", "ysum_pred"),
    *("beta_phi", "beta_psi"),
]


def job_draws(
    job: Job, posterior: Posterior, cases: Floats, population: Floats
) -> dict[str, Floats]:
    """For each file, an array whose last axis is the draws."""
    periods, mode, deviance = map(job.whole, ("number of periods", "predictions", "deviance"))
    ahead = job.whole("number of predictions") if mode else 0
    samples = _parameter_draws(posterior)
    if deviance:
        samples["devianz"] = posterior._deviances[None]
    rates = _on_grid(job, posterior, posterior._fitter.response.family.rate(posterior._predictors))
    if job.choice("z mode"):
        samples["z"] = _on_grid(job, posterior, posterior._cell_terms)
    spread = None
    if ahead:
        future = future_cells(posterior._fitter.observations, ahead)
        spread = project(posterior, future)
        projected = np.full((ahead, *rates.shape[1:]), np.nan)
        projected[future.index[1], _age_rows(job, posterior)[future.index[0]]] = spread.rates
        rates = np.concatenate([rates, projected])
    samples["pr"] = rates
    if spread is not None and mode >= 2:
        everywhere = DrawnSpread(
            spread.family, np.nan_to_num(rates).reshape(-1, rates.shape[2]), spread.seed
        )
        samples["y_pred"] = everywhere.counts(population.ravel()).reshape(rates.shape)
        samples["ysum_pred"] = samples["y_pred"].sum(axis=1)
        if mode == deviance == 2:
            by_cell = everywhere.deviances(cases.ravel(), population.ravel()).reshape(rates.shape)
            samples["devianz_prog"] = by_cell[periods:].sum(axis=1)

    return samples


def write_results(
    job: Job,
    posterior: Posterior,
    samples: dict[str, Floats],
    levels: list[float],
    old: list[Path],
    notes: list[str],
) -> None:
    texts = {name: _quantiles(name, values, levels) for name, values in samples.items()}
    names = posterior._model._names
    texts["hyper"] = "".join(
        f"{n} {row}\n" for n, row in zip(names, texts["hyper"].splitlines(), strict=True)
    )
    fit = {
        "deviance": posterior.deviance,
        "pD": posterior.effective_parameters,
        "DIC": posterior.dic,
    }
    texts["dic"] = "".join(f"{name} {value:.6g}\n" for name, value in fit.items())
    files = {job.path("output folder") / f"{name}.txt": text for name, text in texts.items()}
    for name, values in samples.items() if job.choice("samples") else ():
        files[job.path("temp folder") / f"{name}_samples.txt"] = _lines(
            values.reshape(-1, values.shape[-1]).T
        )
    for path, text in files.items():
        write_whole(path, text)
    for path in set(old) - set(files):  # another model's results must not pass for this one's
        path.unlink()
        notes.append(f"Removed {path.name}, which this model does not have.")
    notes.append(f"Wrote {len(texts)} files to {job.path('output folder')}.")


def claim_folders(job: Job) -> list[Path]:
    """Make the folders, and return the files of an earlier run if `lock` lets them go."""
    output, temp = job.path("output folder"), job.path("temp folder")
    paths = [output / f"{name}.txt" for name in _RESULTS] + [
        temp / f"{name}_samples.txt" for name in _RESULTS
    ]
    log = [] if job.settings["output file"] == "0" else [job.path("output file")]
    inputs = [
        job.file,
        *(job.path(key) for key in job.settings if key.endswith(("s file", "n file", "covariate"))),
    ]
    if clash := {path.resolve() for path in paths + log} & {path.resolve() for path in inputs}:
        raise APCError(
            f"The job would overwrite its input {clash.pop().name}. Choose another folder or name."
        )
    old = [path for path in paths if path.exists()]
    if job.choice("lock") and (locked := [*old, *(path for path in log if path.exists())]):
        raise APCError(
            f"{locked[0]} exists, and the job has 'lock: 1'. Set 'lock: 0' to overwrite it."
        )
    try:
        for folder in (output, temp, *(path.parent for path in log)):
            folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise APCError(f"Cannot make the folder {error.filename}: {error.strerror}.") from None
    return old


def _parameter_draws(posterior: Posterior) -> dict[str, Floats]:
    raw = posterior._raw_effects
    draws = {"hyper": np.exp(list(posterior._log_precisions.values())), "my": raw["level"]}
    for walk in posterior._walks:
        scale, letter = walk.scale.name, _LETTERS[walk.scale.name]
        draws[f"{letter}2"] = np.diff(raw[scale], 2, axis=0)
        if walk.order == 1 and posterior._has_raw_effects:
            draws[letter] = raw[scale]
        if walk.covariate:
            draws[f"beta_{letter}"] = raw[f"{scale}_coefficient"]
    return draws


def _age_rows(job: Job, posterior: Posterior) -> Floats:
    ages = posterior._fitter.space.grid.scales[0].times
    return np.rint(ages / job.number("periods per agegroup")).astype(int)


def _on_grid(job: Job, posterior: Posterior, by_cell: Floats) -> Floats:
    """Periods by ages by draws; NaN where there is no population."""
    grid = np.full(
        (job.whole("number of periods"), job.whole("number of agegroups"), by_cell.shape[1]), np.nan
    )
    ages, periods = posterior._model._cells[:2]
    rows = np.rint(posterior._fitter.space.grid.scales[1].times).astype(int) - 1
    grid[rows[periods], _age_rows(job, posterior)[ages]] = by_cell
    return grid


def _quantiles(name: str, draws: Floats, levels: list[float]) -> str:
    values = np.quantile(draws, levels, axis=-1)
    if values.ndim == 3:
        return "\n".join(map(_lines, values))
    return _lines(values.T if name in ("hyper", "devianz_prog") else values)


def _lines(matrix: Floats) -> str:
    return "".join(" ".join(f"{value:.8g}" for value in row) + "\n" for row in matrix.tolist())

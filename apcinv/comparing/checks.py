"""Run the diagnostics that apply to a fit, and advise where they reject."""

from typing import NamedTuple

import numpy as np

from apcinv._typing import Floats
from apcinv.errors import listing
from apcinv.fitting.fitter import Fitter
from apcinv.inference import diagnostics
from apcinv.inference.significance import Outcome
from apcinv.inference.solver import Fitted, Solution

LEVEL = 0.05
BOOTSTRAP = "compare(small, big, bootstrap=999)"
_FEW_COUNTS = (
    "Many expected counts are under 5, so p-values and limits can be off. Merge groups, or test "
    f"with {BOOTSTRAP} under a family for counts."
)
_NOISY_SCALES = (
    "Each sample's dispersion is only estimated, so these p-values can be too small: near the "
    f"threshold, use {BOOTSTRAP}."
)


class Check(NamedTuple):
    """A diagnostic's result, and the advice to give if it rejects."""

    name: str
    outcome: Outcome
    advice: str


def run_checks(fitter: Fitter, solution: Solution) -> list[Check]:
    if solution.df_resid == 0:
        return []
    family = solution.response.family
    residuals = solution.response.pearson_residuals(solution.predictor)
    checks = []
    if family.is_normal:
        advice = (
            "The residuals are not normal, so read p-values near the threshold with care and "
            "look for outlying cells or unequal variances."
        )
        checks.append(Check("normality", diagnostics.normality(residuals), advice))
    if family.has_scale and len(fitter.observations.samples) > 1:
        checks.append(_equal_dispersion(fitter))
    if family.has_scale and (counts := _fitted_counts(fitter, solution)) is not None:
        checks.append(_constant_variance(fitter, solution, residuals, counts))
    # Outcomes of 0 or 1 cannot be overdispersed.
    if not family.is_normal and not (family.link == "logit" and solution.response.boundary.all()):
        checks.append(_overdispersion(fitter, solution))
    return [check for check in checks if not np.isnan(check.outcome.pvalue)]


def _equal_dispersion(fitter: Fitter) -> Check:
    remedy = (
        "which dispersion='separate' already allows for"
        if fitter.is_gls
        else "so use dispersion='separate' to weight each by its own"
    )
    outcome = diagnostics.equal_dispersion(*fitter.own_fits)
    return Check("equal_dispersion", outcome, f"The samples differ in dispersion, {remedy}.")


def _overdispersion(fitter: Fitter, solution: Solution) -> Check:
    family = solution.response.family
    if family.has_scale:
        remedy = "which the quasi-Poisson F-tests already allow for"
    else:
        rare = " (if events are rare)" if family.link == "logit" else ""
        remedy = f"so these p-values are too small: use family='quasipoisson'{rare}"
    residuals = fitter.observations.response.pearson_residuals(solution.predictor)
    df = int(np.count_nonzero(solution.active)) - solution.pattern.rank
    advice = f"The counts vary more than chance alone explains, {remedy}."
    return Check("overdispersion", diagnostics.overdispersion(residuals, df), advice)


def _fitted_counts(fitter: Fitter, solution: Solution) -> Floats | None:
    """Fitted rather than observed, since an observed count moves with its own residual."""
    observations, exposure = fitter.observations, solution.response.exposure
    if solution.response.family.link == "log":
        return exposure * np.exp(solution.predictor)
    if observations.roles.exposure is not None and observations.events.min() >= 0:
        return exposure * solution.predictor
    return None


def _constant_variance(
    fitter: Fitter, solution: Solution, residuals: Floats, counts: Floats
) -> Check:
    response, leverages = solution.response, fitter.leverages(solution)
    codes = fitter.observations.samples.codes
    outcome, falls = diagnostics.constant_variance(residuals, leverages, counts, codes)
    if response.family.is_normal and fitter.observations.roles.weights is None:
        remedy = "use family='quasipoisson'"
        remedy += ", or weights= with the expected counts" if falls else ""
    elif falls:
        remedy = "merge the sparsest groups, or give weights= that rise faster with the count"
    else:
        remedy = "compare with family='lognormal' without weights, which suits large counts"
    direction = "falls" if falls else "rises"
    advice = f"Residual variance {direction} with the cell count, so these tests can mislead"
    return Check("constant_variance", outcome, f"{advice}: {remedy}.")


def sparsity_notes(fitter: Fitter, solution: Solution) -> list[str]:
    """Cochran's rule: over a fifth of the expected counts are under 5, in units of the scale."""
    response, observations = solution.response, fitter.observations
    if response.family.is_normal:
        are_counts = observations.roles.exposure is not None and not (observations.events % 1).any()
        counts = _fitted_counts(fitter, solution) if are_counts else None
    else:
        mean, _ = response.family.moments(solution.predictor, response.exposure)
        counts = (
            np.minimum(mean, response.exposure - mean) if response.family.link == "logit" else mean
        )
        if response.family.has_scale:  # the scale is judged row by row
            counts = counts / max(solution.scale * fitter.sample_scales.max(), 1)
        else:
            cells, codes = observations.grid.cell_codes
            codes = observations.samples.codes * cells.shape[1] + codes
            counts = np.bincount(np.unique(codes, return_inverse=True)[1], counts)
    return [_FEW_COUNTS] if counts is not None and np.mean(counts < 5) > 0.2 else []


def noisy_scale_notes(fitter: Fitter, solution: Solution, df: float) -> list[str]:
    """Advise where estimated weights would take a 5% test on `df` restrictions past 6%."""
    if not (fitter.is_gls and df > 0 and fitter.own_fits[1].all()):
        return []
    response = solution.response
    _, variance = response.family.moments(solution.predictor, response.exposure)
    precisions = np.bincount(fitter.observations.samples.codes, response.weights * variance)
    size = diagnostics.gls_size(int(df), fitter.own_fits[1], precisions)
    return [_NOISY_SCALES] if size > 0.06 else []


def gls_notes(fitter: Fitter) -> list[str]:
    if not fitter.is_gls:
        return []
    pairs = zip(fitter.observations.samples.titles, np.sqrt(fitter.sample_scales), strict=True)
    sigmas = listing([f"{title} {sigma:.3g}" for title, sigma in pairs])
    return [f"Deviance and sigma are relative to each sample's own unrestricted sigma: {sigmas}."]


def boundary_notes(fitter: Fitter, solution: Fitted) -> list[str]:
    """Name the groups, or else the rows, that are fitted exactly by an infinite predictor."""
    if solution.active.all():
        return []
    observations = fitter.observations
    unnamed, groups = ~solution.active, []
    for title, rows in zip(observations.samples.titles, observations.samples.rows, strict=True):
        active = solution.active[rows]
        for scale, index in zip(
            observations.grid.scales, observations.grid.index[:, rows], strict=True
        ):
            is_lost = np.bincount(index, active, len(scale)) == 0
            is_lost &= np.bincount(index, ~active, len(scale)) > 0
            if is_lost.any():
                labels = listing([scale.labels[i] for i in np.flatnonzero(is_lost)], limit=20)
                groups.append(f"{scale.name} {labels}" + (f" ({title})" if title else ""))
                unnamed[rows] &= ~is_lost[index]
    if unnamed.any():
        groups.append(f"rows {listing(observations.frame.index[unnamed])}")
    has_full = (solution.predictor == np.inf).any()
    return [
        f"No events{', or only events,' if has_full else ''} in {listing(groups)}. These cells are "
        f"fitted {'exactly' if has_full else 'as zero'}; parameters that involve them have no "
        "finite estimate (NaN), but still count in the degrees of freedom."
    ]

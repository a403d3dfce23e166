"""Run the diagnostics that apply to a fit, and advise where they reject."""

from typing import NamedTuple

import numpy as np

from apcinv._typing import Floats
from apcinv.errors import listing
from apcinv.fitting.fitter import Fitter
from apcinv.fitting.record import Record
from apcinv.inference import diagnostics
from apcinv.inference.significance import Outcome
from apcinv.inference.solver import Fitted, Solution
from apcinv.notes import Note, advice, remedy, warning

LEVEL = 0.05
_CALL = "compare(small, big, bootstrap=999)"
BOOTSTRAP = remedy("bootstrap", 999, python=_CALL, command=f"apcinv.{_CALL} in Python")
_QUASI, _SEPARATE = remedy("family", "quasipoisson"), remedy("dispersion", "separate")
_FEW_COUNTS = warning(
    "Many expected counts are under 5, so p-values and limits can be off. Merge groups, or test "
    "with " + BOOTSTRAP + " under a family for counts."
)
_NOISY_SCALES = warning(
    "Each sample's dispersion is only estimated, so these p-values can be too small: near the "
    "threshold, use " + BOOTSTRAP + "."
)


class Check(NamedTuple):
    """A diagnostic's result, and the note to give if it rejects."""

    name: str
    outcome: Outcome
    note: Note


def diagnose(fit: Record) -> list[Note]:
    """What a table would say of this fit as its reference."""
    if fit.is_sandwich:  # it does not rest on the assumptions that are checked
        return []
    checks = run_checks(fit.fitter, fit.solution)
    return rejections(checks) + sparsity_notes(fit.fitter, fit.solution)


def rejections(checks: list[Check]) -> list[Note]:
    return [check.note for check in checks if check.outcome.pvalue < LEVEL]


def run_checks(fitter: Fitter, solution: Fitted) -> list[Check]:
    if solution.df_resid == 0:
        return []
    family = solution.response.family
    residuals = solution.response.pearson_residuals(solution.predictor)
    checks = []
    if family.is_normal:
        note = advice(
            "The residuals are not normal, so read p-values near the threshold with care and "
            "look for outlying cells or unequal variances."
        )
        checks.append(Check("normality", diagnostics.normality(residuals), note))
    is_linear = isinstance(solution, Solution)  # the next two need its design
    if is_linear and family.has_scale and len(fitter.observations.samples) > 1:
        checks.append(_equal_dispersion(fitter))
    if is_linear and family.has_scale and (counts := _fitted_counts(fitter, solution)) is not None:
        checks.append(_constant_variance(fitter, solution, residuals, counts))
    # Outcomes of 0 or 1 cannot be overdispersed.
    if not family.is_normal and not (family.link == "logit" and solution.response.boundary.all()):
        checks.append(_overdispersion(fitter, solution))
    return [check for check in checks if not np.isnan(check.outcome.pvalue)]


def _equal_dispersion(fitter: Fitter) -> Check:
    found = "The samples differ in dispersion, "
    if fitter.is_gls:
        note = found + "which " + _SEPARATE + " already allows for."
    else:
        note = warning(found + "so use " + _SEPARATE + " to weight each by its own.")
    return Check("equal_dispersion", diagnostics.equal_dispersion(*fitter.own_fits), note)


def _overdispersion(fitter: Fitter, solution: Fitted) -> Check:
    family, found = solution.response.family, "The counts vary more than chance alone explains, "
    if family.has_scale:
        note = Note(found, "which the quasi-Poisson F-tests already allow for.")
    else:
        rare = " (if events are rare)" if family.link == "logit" else ""
        note = warning(
            f"{found}so p-values are too small and limits too narrow: use " + _QUASI + f"{rare}."
        )
    residuals = fitter.observations.response.pearson_residuals(solution.predictor)
    return Check("overdispersion", diagnostics.overdispersion(residuals, solution.active_df), note)


def _fitted_counts(fitter: Fitter, solution: Fitted) -> Floats | None:
    """Fitted rather than observed, since an observed count moves with its own residual."""
    observations, exposure = fitter.observations, solution.response.exposure
    if solution.response.family.link == "log":
        return exposure * np.exp(solution.predictor)
    if observations.roles.exposure is not None and observations.events.min() >= 0:
        return exposure * solution.predictor
    return None


def _constant_variance(
    fitter: Fitter, solution: Fitted, residuals: Floats, counts: Floats
) -> Check:
    assert isinstance(solution, Solution)
    response, leverages = solution.response, fitter.leverages(solution)
    codes = fitter.observations.samples.codes
    outcome, falls = diagnostics.constant_variance(residuals, leverages, counts, codes)
    if response.family.is_normal and fitter.observations.roles.weights is None:
        cure = "use " + _QUASI
        cure += ", or " + remedy("weights") + " with the expected counts" if falls else ""
    elif falls:
        cure = (
            "merge the sparsest groups, or give "
            + remedy("weights")
            + " that rise faster with the count"
        )
    else:
        cure = (
            "compare with "
            + remedy("family", "lognormal")
            + " without weights, which suits large counts"
        )
    direction = "falls" if falls else "rises"
    found = f"Residual variance {direction} with the cell count, so tests and limits can mislead: "
    return Check("constant_variance", outcome, warning(found + cure + "."))


def sparsity_notes(fitter: Fitter, solution: Fitted) -> list[Note]:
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


def noisy_scale_notes(fitter: Fitter, solution: Fitted, df: float) -> list[Note]:
    """Advise where estimated weights would take a 5% test on `df` restrictions past 6%."""
    if not (fitter.is_gls and df > 0 and fitter.own_fits[1].all()):
        return []
    response = solution.response
    _, variance = response.family.moments(solution.predictor, response.exposure)
    precisions = np.bincount(fitter.observations.samples.codes, response.weights * variance)
    size = diagnostics.gls_size(int(df), fitter.own_fits[1], precisions)
    return [_NOISY_SCALES] if size > 0.06 else []


def gls_notes(fitter: Fitter) -> list[Note]:
    if not fitter.is_gls:
        return []
    pairs = zip(fitter.observations.samples.titles, np.sqrt(fitter.sample_scales), strict=True)
    sigmas = listing([f"{title} {sigma:.3g}" for title, sigma in pairs])
    return [
        Note(f"Deviance and sigma are relative to each sample's own unrestricted sigma: {sigmas}.")
    ]


def boundary_notes(fitter: Fitter, solution: Fitted) -> list[Note]:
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
        warning(
            f"No events{', or only events,' if has_full else ''} in {listing(groups)}. These "
            f"cells are fitted {'exactly' if has_full else 'as zero'}; parameters that involve "
            "them have no finite estimate (NaN), but still count in the degrees of freedom."
        )
    ]


def saturation_notes(solution: Fitted) -> list[Note]:
    if solution.df_resid or not solution.response.family.has_scale:
        return []
    return [
        warning(
            "The model has as many parameters as rows, so the scale, standard errors and tests "
            "are NaN. Use a smaller design or more data."
        )
    ]

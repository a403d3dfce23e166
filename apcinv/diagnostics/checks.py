"""Run the diagnostics that apply to a fit, and advise where they reject."""

from typing import NamedTuple

import numpy as np

from apcinv._utils.arrays import Floats
from apcinv.errors import counted, listing
from apcinv.fitting.fitter import Fitter
from apcinv.inference import diagnostics
from apcinv.inference.deviance_tests import Outcome
from apcinv.inference.solving.solver import Fitted, Solution
from apcinv.notes import Note, advice, aside, remedy, warning
from apcinv.results.record import Record

LEVEL = 0.05
_ENOUGH_EVENTS = 20  # behind a parameter
_CALL = "compare(small, big, bootstrap=999)"
BOOTSTRAP = remedy("bootstrap", 999, python=_CALL, command=f"apcinv.{_CALL} in Python")
_QUASI, _SEPARATE = remedy("family", "quasipoisson"), remedy("dispersion", "separate")
_FEW_COUNTS = warning(
    "Many expected counts are under 5, so p-values and limits can be off."
    + aside(" Merge groups, or test with " + BOOTSTRAP + " under a family for counts.")
)
_BIASED_F = warning(
    "The rows have few events each, which biases the deviance's scale and so the classical F-test."
    + aside(" Test with " + BOOTSTRAP + ".")
)
_PEARSON = Note(
    "Over 40% of the rows have no events (or only events), so errors and limits use Pearson's "
    "scale, not the deviance's."
)
_NOISY_SCALES = warning(
    "Each sample's dispersion is only estimated, so these p-values can be too small"
    + aside(": near the threshold, use " + BOOTSTRAP)
    + "."
)


class Check(NamedTuple):
    """A diagnostic's result, and the note to give if it rejects: empty if that does no harm."""

    name: str
    outcome: Outcome
    note: Note


def diagnose(fit: Record) -> list[Note]:
    """What a table would say of this fit as its reference."""
    if fit.covariance.is_robust:  # it does not rest on the assumptions that are checked
        return []
    checks = run_checks(fit.fitter, fit.solution)
    notes = rejections(checks) + [_FEW_COUNTS] * _has_few_events(fit.fitter, fit.solution)
    return notes + [_PEARSON] * fit.solution.has_pearson_scale


def scale_alerts(fit: Record) -> list[Note]:
    """Warn where sparse rows leave no scale that can be trusted."""
    solution, response = fit.solution, fit.solution.response
    if fit.covariance.is_robust or not response.family.has_scale or not response.boundary.any():
        return []
    if solution.has_pearson_scale and fit.fitter.is_gls:
        found = "the samples' own scales are biased"
    elif solution.has_pearson_scale and _has_few_events(fit.fitter, solution):
        found = "even Pearson's scale is uncertain"
    elif solution.has_pearson_scale and abs(_skew(solution)) > 0.2 * solution.active_df:
        found = "Pearson's scale rests on a few rows that expect almost none"
    elif np.mean(response.boundary != 0) > 0.2 and solution.scale < 0.8 * solution.pearson_scale:
        found = (
            f"the deviance's scale ({solution.scale:.3g}) is well under Pearson's "
            f"({solution.pearson_scale:.3g})"
        )
    else:
        return []
    return [
        warning(
            f"Many rows have no events (or only events) and {found}, so errors and limits can be "
            "off."
            + aside(" Merge sparse groups, or compare with " + remedy("cov_type", "HC1") + ".")
        )
    ]


def rejections(checks: list[Check]) -> list[Note]:
    return [check.note for check in checks if check.note and check.outcome.pvalue < LEVEL]


def run_checks(fitter: Fitter, solution: Fitted) -> list[Check]:
    if solution.df_resid == 0:
        return []
    family = solution.response.family
    residuals = solution.response.pearson_residuals(solution.predictor)
    checks = []
    if family.is_normal:
        note = advice(
            "The residuals are not normal, so read p-values near the threshold with care and "
            "look for outlying cells or unequal variances.",
            instead="The residuals are not normal, so p-values are approximate.",
        )
        # Estimates that each average many rows are normal, whatever the rows are.
        is_large = len(residuals) >= max(1000, 30 * solution.rank)
        outcome = diagnostics.normality(residuals)
        checks.append(Check("normality", outcome, Note() if is_large else note))
    # The next two need a design. In sparse rows they would mistake a rate for a dispersion.
    is_linear = isinstance(solution, Solution) and not solution.response.is_sparse
    if is_linear and family.has_scale and len(fitter.observations.samples) > 1:
        checks.append(_equal_dispersion(fitter))
    if is_linear and family.has_scale and (counts := _fitted_counts(fitter, solution)) is not None:
        checks.append(_constant_variance(fitter, solution, residuals, counts))
    # Outcomes of 0 or 1 cannot be overdispersed.
    if not family.is_normal and not (family.link.has_odds and solution.response.boundary.all()):
        checks.append(_overdispersion(fitter, solution))
    return [check for check in checks if not np.isnan(check.outcome.pvalue)]


def _equal_dispersion(fitter: Fitter) -> Check:
    found = "The samples differ in dispersion"
    deviances, dfs = fitter.own_fits
    scales = deviances[dfs > 0] / dfs[dfs > 0]
    if len(scales) and scales.max() < 1.1 * scales.min():  # many rows detect what does no harm
        note = Note()
    elif fitter.is_gls:
        note = found + ", which " + aside(_SEPARATE, instead="the model") + " already allows for."
    else:
        note = warning(
            found
            + aside(
                ", so use " + _SEPARATE + " to weight each by its own.",
                instead=", which the model does not allow for.",
            )
        )
    return Check("equal_dispersion", diagnostics.equal_dispersion(*fitter.own_fits), note)


def _overdispersion(fitter: Fitter, solution: Fitted) -> Check:
    family, found = solution.response.family, "The counts vary more than chance alone explains, "
    if family.has_scale:
        note = Note(found, f"which the {family.noun} F-tests already allow for.")
    else:
        quasi = remedy("family", "quasibinomial") if family.link.has_odds else _QUASI
        note = warning(
            f"{found}so p-values are too small and limits too narrow"
            + aside(": use " + quasi)
            + "."
        )
    response = fitter.observations.response
    skew = _skew(solution) if response.is_sparse else 0.0
    residuals = response.pearson_residuals(solution.predictor)
    outcome = diagnostics.overdispersion(residuals, solution.active_df, skew)
    return Check("overdispersion", outcome, note)


def _skew(solution: Fitted) -> float:
    """The part of Pearson's statistic that comes of single events where few were expected."""
    response = solution.response
    mean, variance = response.family.moments(solution.predictor, response.exposure)
    slope = 1 - 2 * mean / response.exposure if response.family.link.has_odds else 1.0
    return float(np.sum(slope * (response.y - mean) / np.where(variance > 0, variance, np.inf)))


def _fitted_counts(fitter: Fitter, solution: Fitted) -> Floats | None:
    """Fitted rather than observed, since an observed count moves with its own residual."""
    observations, exposure = fitter.observations, solution.response.exposure
    if solution.response.family.link.has_odds:
        return solution.response.family.moments(solution.predictor, exposure)[1]
    if solution.response.family.link.is_multiplicative:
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
    n_cells = fitter.observations.grid.cell_codes[0].shape[1] * len(fitter.observations.samples)
    if fitter.observations.persons:
        cure = "use " + remedy("cluster", fitter.observations.roles.person)
    elif len(residuals) > max(1000, 2 * n_cells):  # individuals, whom wider groups would not change
        cure = "use " + remedy("cov_type", "HC1")
    elif response.family.is_normal and fitter.observations.roles.weights is None:
        cure = "use " + _QUASI
        cure += ", or " + remedy("weights") + " with the expected counts" if falls else ""
    elif falls:
        cure = (
            "merge the sparsest groups, or give "
            + remedy("weights")
            + " that rise faster with the count"
        )
    else:
        cure = "use " + remedy("cov_type", "HC1")
    direction = "falls" if falls else "rises"
    found = f"Residual variance {direction} with the cell count, so tests and limits can mislead"
    return Check("constant_variance", outcome, warning(found + aside(": " + cure) + "."))


def sparsity_notes(fitter: Fitter, solution: Fitted) -> list[Note]:
    """Warn where small counts spoil the classical tests against this fit."""
    notes = [_FEW_COUNTS] * _has_few_events(fitter, solution)
    response = solution.response
    if response.family.has_scale and not response.family.is_normal and solution.active_df > 0:
        _, variance = response.family.moments(solution.predictor, response.exposure)
        is_small = np.mean(response.weights * variance < 5 * solution.scale) > 0.2
        gap = abs(solution.deviance_scale - solution.pearson_scale)
        if response.is_sparse or (is_small and not notes and gap > 0.05 * solution.scale):
            notes.append(_BIASED_F)
    return notes


def _has_few_events(fitter: Fitter, solution: Fitted) -> bool:
    """Whether over a fifth of the cells expect under 5 events, and parameters rest on few too.

    The first is Cochran's rule. Counts are in units of the scale.
    """
    response, observations = solution.response, fitter.observations
    family = response.family
    if family.is_normal:
        are_counts = observations.roles.exposure is not None and not (observations.events % 1).any()
        counts = _fitted_counts(fitter, solution) if are_counts else None
        if counts is None or np.mean(counts < 5) <= 0.2:
            return False
        # The logarithm of a small count is biased, however many there are.
        return bool(family.link.is_multiplicative or counts.sum() < _ENOUGH_EVENTS * solution.rank)
    mean, _ = family.moments(solution.predictor, response.exposure)
    counts = np.minimum(mean, response.exposure - mean) if family.link.has_odds else mean
    counts = counts / max(solution.scale * fitter.sample_scales.max(), 1)
    cells, codes = observations.grid.cell_codes
    codes = observations.samples.codes * cells.shape[1] + codes
    if not np.mean(np.bincount(codes, counts)[np.bincount(codes) > 0] < 5) > 0.2:
        return False
    if counts.sum() < _ENOUGH_EVENTS * solution.rank or not isinstance(solution, Solution):
        return True
    return diagnostics.events_per_parameter(fitter.leverages(solution), counts) < _ENOUGH_EVENTS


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
                labels = listing([scale.short_labels[i] for i in np.flatnonzero(is_lost)], limit=20)
                groups.append(f"{scale.name} {labels}" + (f" ({title})" if title else ""))
                unnamed[rows] &= ~is_lost[index]
    where = Note(listing(groups))
    if unnamed.any():
        lost = observations.frame.index[unnamed]
        count = counted(len(lost), "other row" if groups else "row")
        where += ", " * bool(groups) + aside(f"rows {listing(lost)}", instead=count)
    has_full = (solution.predictor == np.inf).any()
    return [
        warning(
            f"No events{', or only events,' if has_full else ''} in " + where + ". These "
            f"cells are fitted {'exactly' if has_full else 'as zero'}; parameters that involve "
            "them have no finite estimate"
            + aside(" (NaN)")
            + ", but still count in the degrees of freedom."
        )
    ]


def saturation_notes(solution: Fitted) -> list[Note]:
    if solution.df_resid or not solution.response.family.has_scale:
        return []
    return [
        warning(
            "The model has as many parameters as rows, so the scale, standard errors and tests "
            + aside("are NaN. Use a smaller design or more data.", instead="cannot be given.")
        )
    ]

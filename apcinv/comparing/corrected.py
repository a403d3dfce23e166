"""Tests that hold their size: the adjusted p-value, and Rao and Scott's test under a sandwich."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import linalg

from apcinv._utils.arrays import Floats, Ints
from apcinv.errors import APCError, warn
from apcinv.fitting.fitter import Fitter
from apcinv.fitting.sampling import sampling_of
from apcinv.inference import score_tests
from apcinv.inference.deviance_tests import Outcome, chi_squared
from apcinv.inference.sandwich import score_covariance
from apcinv.inference.solving.solver import Solution, solve
from apcinv.inference.solving.system import Problem
from apcinv.inference.threads import one_thread
from apcinv.notes import Note, warning
from apcinv.results.record import Record
from apcinv.rows.observations import Observations

# A solution with the fitter that made it.
Solved = tuple[Fitter, Solution]
_ENOUGH_EVENTS = 10  # in a row, in units of the scale
_TRIFLE = 1.02
RAO_SCOTT_NOTE = Note(
    "Each Rao-Scott statistic is referred to chi-squared on its effective df, which allow for "
    "unequal variances and any clusters; df counts the restrictions."
)


def adjusted_pvalue(small: Solved, big: Solved, sets: Ints | None = None) -> float:
    """The score test, with each sample's scale estimated from what the big model leaves over.

    If `sets` number the samples, the hypothesis is that the samples within each set agree.
    """
    (fitter, outer), inner = big, small[1]
    regression, response = score_tests.score_regression(inner, outer), inner.response
    statistic, df = score_tests.explained(regression), regression.rank - inner.pattern.rank
    if df <= 0:
        return np.nan
    codes, count = fitter.observations.samples.codes, len(fitter.observations.samples)
    ranks, own = _ranks(fitter, regression, codes, count)
    squares = regression.response.unit_deviances(regression.predictor)
    left = np.bincount(codes, inner.active, count) - ranks
    # Outcomes of 0 or 1 cannot be overdispersed.
    is_binary = response.family.link.has_odds and (response.exposure == 1).all()
    if left.sum() < 0.5 or not squares.any() or (is_binary and response.boundary.all()):
        is_known = is_binary or not response.family.has_scale
        return chi_squared(statistic, df).pvalue if is_known else np.nan

    sizes = regression.response.weights / (_ENOUGH_EVENTS * squares.sum() / left.sum())
    if response.family.is_normal or (sizes[inner.active] >= 1).all():
        totals = np.stack([np.bincount(codes, squares, count), left, left])
    else:
        # A group that happened to get few events also varies less, and counts for less in the
        # statistic. So it must count for less in the scale.
        sizes, freedom = sizes.clip(max=1), (1 - fitter.leverages(regression)).clip(min=0)
        parts = sizes * squares, sizes * freedom, sizes**2 * freedom
        totals = np.stack([np.bincount(codes, part, count) for part in parts])
    # A sample that is fitted exactly borrows the others' scale.
    totals = np.where(left >= 0.5, totals, totals.sum(axis=1, keepdims=True))
    scales, df_resid = totals[0] / totals[1], totals[1] ** 2 / totals[2]
    small_ranks, small_own = _ranks(small[0], inner, codes, count)
    tested = (ranks - small_ranks).clip(min=0)
    linked = np.abs(tested - (own - small_own))
    if sets is not None:
        directions = np.bincount(sets, tested) / (np.bincount(sets) - 1).clip(min=1)
        linked = (directions[sets] - tested).clip(min=0)
    shares = score_tests.Shares(
        tested, linked, df_resid, np.zeros(count, int) if sets is None else sets
    )
    correction = score_tests.welch_james_pvalue if fitter.is_gls else score_tests.box_pvalue
    return correction(statistic, scales, shares)


def _ranks(fitter: Fitter, solution: Solution, codes: Floats, count: int) -> tuple[Floats, Floats]:
    """Each sample's share of the rank, and how much of that is its own."""
    if count == 1:
        return np.array([solution.pattern.rank]), np.array([solution.pattern.rank])
    if solution.problem.homes or not np.array_equal(fitter.observations.samples.codes, codes):
        return np.bincount(codes, fitter.leverages(solution), count), np.zeros(count)
    response, system = solution.response, solution.system
    weights = response.weights * response.family.moments(solution.predictor, response.exposure)[1]
    return system.traces(weights), np.array([each.rank for each in system.eliminations])


@one_thread()
def rao_scott_test(small: Solved, big: Solved, cov_type: str) -> score_tests.RaoScott:
    """The design's covariance is taken from the small fit's residuals, which the null allows."""
    (small_fitter, inner), (fitter, outer) = small, big
    regression, n = score_tests.score_regression(inner, outer), len(inner.predictor)
    is_by_row = cov_type.startswith("HC")
    is_by_cell = is_by_row and _has_one_row_a_cell(fitter.observations)
    kind = "HC0" if is_by_cell else "HC1" if is_by_row else cov_type
    sampling, _ = sampling_of(fitter.observations, inner, kind)
    projection = fitter.estimate(regression, 1.0).end_to_end()
    within, blocks = small_fitter.estimate(inner, 1.0).end_to_end(), fitter.effect_blocks()
    if small_fitter is fitter:
        projection -= within
    else:  # their effects differ, and only their rows are the same
        projection = linalg.block_diag(projection, -within)
        blocks += small_fitter.effect_blocks()
        if sampling.clusters is None:
            sampling = replace(sampling, clusters=np.arange(n))
    scores = regression.response.weights * regression.response.y
    leverages = small_fitter.effect_leverages(inner)
    if is_by_cell:
        # In a table the cells of most leverage are often the noisiest, so no one factor will do.
        left = np.where(leverages < 1 - 1e-8, 1 - leverages, np.inf)
        covariance = score_covariance(blocks, scores / np.sqrt(left), sampling)
    else:
        covariance = score_covariance(blocks, scores, sampling)
        covariance *= _further_shrinkage(leverages, fitter.effect_leverages(regression))
    if cov_type == "design":  # the others allow for the fitted parameters already
        covariance *= n / max(inner.df_resid + inner.absorbed, 1)
    df = regression.rank - inner.pattern.rank
    return score_tests.rao_scott(score_tests.explained(regression), df, projection, covariance)


def _has_one_row_a_cell(observations: Observations) -> bool:
    cells, codes = observations.grid.cell_codes
    return bool(np.bincount(observations.samples.codes * cells.shape[1] + codes).max() == 1)


def _further_shrinkage(small: Floats, big: Floats) -> float:
    """From the two fits' leverages: by how much n / (n - rank) falls short, beyond a trifle.

    It restores what the average residual has lost. But when samples share a cohort effect, the
    tested directions lie in the thin cohorts, whose residuals have lost more.
    """
    tested = (big - small).clip(min=0)
    kept = tested @ (1 - small)
    return max((1 - small.mean()) * tested.sum() / kept / _TRIFLE, 1.0) if kept > 0 else 1.0


@one_thread()
def corrected(
    fit: Record, wald: Outcome, maps: Sequence[Floats], target: Floats | None = None
) -> Outcome | score_tests.RaoScott:
    """Rao and Scott's test in place of a Wald test of several restrictions under a sandwich.

    The sum over the members of maps[s] times effects[s] is to be the target, or zero.
    """
    if not (
        fit.is_sandwich and wald.df > 1 and fit.cov_type and isinstance(fit.solution, Solution)
    ):
        return wald
    by_member, nothing = dict(zip(fit.members, maps, strict=True)), np.zeros_like(maps[0])
    every = [by_member.get(s, nothing) for s in range(len(fit.fitter.observations.samples))]
    target = np.zeros(len(nothing)) if target is None else target
    small = _restricted(fit.solution, *fit.fitter.within(fit.solution.problem, every, target))
    return rao_scott_test((fit.fitter, small), (fit.fitter, fit.solution), fit.cov_type)


def _restricted(big: Solution, problem: Problem, offset: Floats) -> Solution:
    """The fit under the restrictions, or one Newton step towards it where that fit is absurd.

    A log or logit model may meet a false restriction by sending one thin group towards infinity.
    That group's residual would then drown all the other evidence.
    """
    with suppress(APCError):
        small = solve(problem, big.response, offset)
        both = small.active & big.active
        moved = np.abs(small.predictor[both] - big.predictor[both]).max(initial=0)
        if big.response.family.is_normal or moved < 5:
            return small
    linear = score_tests.working_residuals(big)
    linear = replace(linear, y=linear.y + np.where(big.active, big.predictor, 0))
    return solve(problem, linear, np.where(big.active, offset, np.inf))


def uncorrected_notes(fit: Record, df: float) -> list[Note]:
    """Warn of a sandwich from another package, whose model cannot be fitted again here."""
    if not (fit.is_sandwich and df > 1 and fit.cov_type is None):
        return []
    note = warning(
        "A Wald test of several restrictions under a robust covariance can reject far too often. "
        "Fit the model with apcinv.APC, which uses the Rao-Scott test."
    )
    warn(note)
    return [note]

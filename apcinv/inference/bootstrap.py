"""The parametric bootstrap of a likelihood test."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from apcinv._utils.arrays import Floats, Ints
from apcinv._utils.progress import progress
from apcinv.errors import APCError
from apcinv.inference.deviance_tests import likelihood_test
from apcinv.inference.families import Response
from apcinv.inference.solving.solver import Solution, solve


def bootstrap_test(
    small: Solution,
    big: Solution,
    observed: Response,
    groups: Ints,
    weigh: Callable[[Response], Response],
    replicates: int,
    rng: np.random.Generator,
) -> tuple[float, int]:
    """Simulate from the small fit: p = (1 + #{T* >= T}) / (1 + B) (Davison and Hinkley 1997).

    Parameters
    ----------
    small, big : Solution
        The nested fits, whose `likelihood_test` gives T.
    observed : Response
        The data, before any weighting by estimated dispersions.
    groups : ndarray of int, shape (rows,)
        Each group of rows has its own dispersion.
    weigh : callable
        Gives a simulated response the weights that a fit would estimate from it.
    replicates : int
        B.
    rng : Generator
        The source of the simulations.

    Returns
    -------
    pvalue : float
        Replicates without a statistic count as extreme.
    failures : int
        How many those were.
    """
    scales = _row_scales(observed, big, groups)
    statistics = np.full(replicates, np.nan)
    for number in progress(range(replicates), "Bootstrap"):
        y = _simulate(observed, small.predictor, scales, rng)
        try:
            response = weigh(replace(observed, y=y))
            fits = [solve(fit.problem, response) for fit in (small, big)]
        except APCError:
            continue
        statistics[number] = likelihood_test(*fits).statistic
    # Counts give ties, which rounding error must not break.
    smaller = np.count_nonzero(statistics < likelihood_test(small, big).statistic * (1 - 1e-7))
    return (1 + replicates - smaller) / (1 + replicates), int(np.isnan(statistics).sum())


def _row_scales(observed: Response, big: Solution, groups: Ints) -> Floats:
    """Each row's group's Pearson dispersion. The deviance's is biased in sparse tables."""
    if not observed.family.has_scale:
        return np.ones(len(groups))
    n_active = int(np.count_nonzero(big.active))
    dfs = np.bincount(groups, big.active) * max(n_active - big.pattern.rank, 1) / max(n_active, 1)
    squares = np.bincount(groups, observed.pearson_residuals(big.predictor) ** 2)
    return (squares / dfs.clip(min=1))[groups]


def _simulate(
    observed: Response, predictor: Floats, scales: Floats, rng: np.random.Generator
) -> Floats:
    """A response with the predictor's mean, and with variances of the scales over the weights."""
    family, exposure, weights = observed.family, observed.exposure, observed.weights
    if family.is_normal:
        return rng.normal(predictor, np.sqrt(scales / weights))
    if family.link.has_odds:
        trials = np.rint(exposure * weights).clip(min=1).astype(np.int64)
        chance = family.rate(predictor)
        is_over = (scales > 1) & (trials > 1) & (chance > 0) & (chance < 1)
        # Beta-binomial. Its variance cannot pass that of trials which all agree.
        size = ((trials - 1)[is_over] / (scales[is_over] - 1) - 1).clip(min=0.01)
        chance[is_over] = rng.beta(size * chance[is_over], size * (1 - chance[is_over]))
        return exposure * (rng.binomial(trials, chance) / trials)
    mean, is_over = weights * exposure * family.rate(predictor), scales > 1
    excess = scales[is_over] - 1  # negative binomial, with a variance in proportion to the mean
    mean[is_over] = rng.gamma(mean[is_over] / excess, excess)
    return rng.poisson(mean) / weights

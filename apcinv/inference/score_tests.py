"""The score test of a nested fit, and its corrections for unequal scales and for survey designs.

All start from one regression: the small fit's residuals on the big design, under the small fit's
weights. What it explains is the score statistic.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from apcinv._utils.arrays import Floats, Ints
from apcinv.inference.families import FAMILIES, Response
from apcinv.inference.solving.solver import Solution, least_variances
from apcinv.inference.solving.system import analyse, factor


class RaoScott(NamedTuple):
    """A statistic to refer to chi-squared on `effective_df`, for `df` restrictions."""

    statistic: float
    df: float
    pvalue: float
    effective_df: float


@dataclass(frozen=True, eq=False)
class Shares:
    """How the tested directions and the residuals fall among the samples."""

    tested: Floats  # the trace of each sample's block of the projection on those directions
    linked: Floats  # how much of that lies in directions that join it to other samples
    df_resid: Floats
    sets: Ints  # samples are linked only within these

    def mean_in_set(self, values: Floats) -> Floats:
        """For each sample, the mean over its set, weighted by how far each is linked."""
        return np.bincount(self.sets, values * self.linked)[self.sets] / self.total_in_set

    @property
    def total_in_set(self) -> Floats:
        return np.bincount(self.sets, self.linked)[self.sets].clip(min=1e-12)


def working_residuals(fit: Solution) -> Response:
    """The residuals on the scale of the predictor, with the weights of a Newton step."""
    response = fit.response
    mean, variance = response.family.moments(fit.predictor, response.exposure)
    variance = np.maximum(variance, least_variances(response))
    residuals = np.divide(response.y - mean, variance, out=np.zeros(len(mean)), where=fit.active)
    weights = response.weights * variance * fit.active
    return Response(FAMILIES["gaussian"], residuals, response.exposure, weights, response.persons)


def score_regression(small: Solution, big: Solution) -> Solution:
    """A least-squares solution on the big design. Rows that `small` fits exactly have no weight."""
    linear, problem = working_residuals(small), big.problem
    pattern, system = big.pattern, big.system
    if not small.response.family.is_normal:  # whose weights are the same in every fit
        pattern = big.structure if small.active.all() else analyse(problem, small.active)
        system = factor(problem, linear.weights, pattern)
    coefficients = system.solve(problem.score(linear.weights * linear.y))
    fitted = problem.within(problem.predict(coefficients), linear.weights)
    return Solution(linear, fitted, pattern.rank, problem, coefficients, pattern, pattern, system)


def explained(regression: Solution) -> float:
    response, fitted = regression.response, regression.predictor
    if response.persons is not None:
        fitted = response.persons.whiten(fitted, response.weights)
    return float(response.weights @ fitted**2)


def box_pvalue(statistic: float, scales: Floats, shares: Shares) -> float:
    """For samples that count alike although their estimated scales differ (Box 1954)."""
    tested, linked = shares.tested, shares.linked
    expected = scales @ tested
    # The projection's block (s, r) has a sum of squares of about linked[s] linked[r] / total.
    centre = shares.mean_in_set(scales)
    spread = max(scales**2 @ tested - linked @ (scales - centre) ** 2, expected**2 / tested.sum())
    df_resid = expected**2 / np.sum((scales * tested) ** 2 / shares.df_resid)
    return float(special.fdtrc(expected**2 / spread, df_resid, statistic / expected))


def welch_james_pvalue(statistic: float, scales: Floats, shares: Shares) -> float:
    """For samples weighted by their estimated scales (Johansen 1980). `scales` are near one."""
    tested, linked, df = shares.tested, shares.linked, shares.tested.sum()
    own = (tested - linked * (1 - linked / shares.total_in_set)).clip(min=0)
    first, second = np.sum(tested**2 / shares.df_resid), np.sum(own / shares.df_resid)
    df_resid = df * (df + 2) / (first + 2 * second)
    ratio = statistic / (scales @ tested) * df / (df + 2 * second - 2 * df / df_resid)
    return float(special.fdtrc(df, df_resid, ratio))


def rao_scott(statistic: float, df: int, projection: Floats, covariance: Floats) -> RaoScott:
    """Match a chi-squared's mean and variance to the statistic's (Rao and Scott 1984).

    The statistic is the scores' quadratic form in `projection`. Their `covariance` is never
    inverted, so a few thin directions cannot inflate the test.
    """
    product = projection @ covariance
    mean, spread = np.trace(product), np.vdot(product, product.T)
    if df <= 0 or not mean > 0 or not spread > 0:
        return RaoScott(np.nan, df, np.nan, np.nan)
    corrected, effective = float(statistic * mean / spread), float(mean**2 / spread)
    return RaoScott(corrected, df, float(special.chdtrc(effective, corrected)), effective)

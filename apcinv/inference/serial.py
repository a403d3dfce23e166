"""Misfit that runs on from period to period within an age: its model and its diagnostic."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.linalg import lapack

from apcinv._utils.arrays import Floats, Ints
from apcinv.inference.deviance_tests import NO_TEST, Outcome
from apcinv.inference.quadratic_forms import Projection
from apcinv.inference.solving.cholesky import Cholesky

# Of f, rho and gamma. At f = rho = 0 the likelihood is flat, and a search would stick there.
_LOWER, _UPPER = np.array([0.05, 0.0, 0.0]), np.array([1.0, 0.98, 1.0])
_STARTS = [(0.3, 0.3, 0.5), (0.3, 0.85, 0.5), (0.85, 0.3, 0.5), (0.85, 0.85, 0.5)]
_MAX_STEPS, _TOLERANCE = 50, 1e-4  # on minus twice the log likelihood


class SerialFit(NamedTuple):
    """One sample's error model.

    `parts` are phi times Sigma's white part, its running part and that part's derivative in rho,
    as sparse matrices over the rows. `uncertainty` is the pseudo-inverse of T.
    """

    share: float
    rho: float
    gamma: float
    parts: list[sparse.csr_array]
    uncertainty: Floats
    df: int


def fit_serial_errors(
    design: sparse.csr_array,
    residuals: Floats,
    counts: Floats,
    ages: Ints,
    times: Floats,
    least_df: int,
) -> SerialFit | None:
    """Fit the covariance of the Pearson errors by REML.

    For periods t and u within one age it is::

        Sigma = phi ((1 - f) [t = u] + f d(t) d(u) rho^|t - u|).

    Here d is the fitted count over its count-weighted geometric mean, raised to gamma / 2. With
    gamma = 1 the running misfit has a constant size on the log scale. Ages are independent.
    The search is Newton's method on the average information (Gilmour, Thompson and Cullis 1995).

    Parameters
    ----------
    design : sparse array, shape (rows, columns)
        Z, the design times the roots of the weights. It need not have full rank.
    residuals, counts, ages, times : ndarray, shape (rows,)
        Pearson's residuals, the working weights, each row's age group, and its period.
    least_df : int
        With fewer residual df, or an exact fit, the result is None.
    """
    if len(ages) < least_df:
        return None
    series = _Series(design, residuals, counts, ages, times)
    if series.df < least_df or residuals @ residuals < 1e-24 * counts.sum():
        return None
    best = min((_Point(series, np.array(start)) for start in _STARTS), key=lambda each: each.loss)
    for _ in range(_MAX_STEPS):
        previous, best = best, _improved(best)
        if previous.loss - best.loss < _TOLERANCE:
            break
    share, rho, gamma = best.at
    white = (1 - share) * series.identity * series.both
    parts = np.array([white, share * best.running, best.derivatives[1]])
    information = best.information(parts) / best.scale
    norm = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), np.inf))
    unit = np.outer(norm, norm)
    uncertainty = np.linalg.pinv(information / unit, rcond=1e-8, hermitian=True) / unit
    return SerialFit(
        share, rho, gamma, [series.by_row(best.scale * p) for p in parts], uncertainty, series.df
    )


def _improved(point: "_Point") -> "_Point":
    """A Newton step within the bounds, damped until the loss falls."""
    from scipy.optimize import lsq_linear

    gradient, hessian = point.gradient_and_hessian()
    room = _LOWER - point.at, _UPPER - point.at
    for damping in (0.5, 5, 50, 500, 5e3, 5e4):
        root = np.linalg.cholesky(hessian + damping * np.eye(3))
        step = lsq_linear(root.T, -np.linalg.solve(root, gradient), room, method="bvls").x
        if abs(slope := gradient @ step) < _TOLERANCE / 10:
            break
        trial = _Point(point.series, (point.at + step).clip(_LOWER, _UPPER))
        # In short series the average information is too small, and full steps would zigzag.
        curvature = 2 * (trial.loss - point.loss - slope)
        if 0 < -slope < 0.75 * curvature:
            shorter = _Point(point.series, point.at - slope / curvature * step)
            trial = min(trial, shorter, key=lambda each: each.loss)
        if trial.loss < point.loss:
            return trial
    return point


class _Series:
    """The rows laid out as ages by periods. Holes are padding, with unit variance and no data."""

    def __init__(
        self, design: sparse.csr_array, residuals: Floats, counts: Floats, ages: Ints, times: Floats
    ) -> None:
        ages = np.unique(ages, return_inverse=True)[1]
        order, sizes = np.lexsort((times, ages)), np.bincount(ages)
        self.shape = n_ages, length = len(sizes), int(sizes.max())
        self.places = np.empty(len(ages), dtype=int)
        self.places[order] = np.arange(len(ages)) + np.repeat(
            np.arange(n_ages) * length - np.cumsum(sizes) + sizes, sizes
        )
        present, at = self.padded(np.ones(len(ages))), self.padded(times)
        self.both, self.identity = present[:, :, None] * present[:, None, :], np.eye(length)
        gaps = np.abs(at[:, :, None] - at[:, None, :]) * self.both
        step = gaps[gaps > 0].min(initial=np.inf)
        self.lags, codes = np.unique((gaps / step).round(6), return_inverse=True)
        self.lag_codes = codes.reshape(gaps.shape)
        logs = self.padded(np.log(counts) - np.average(np.log(counts), weights=counts)) / 2
        self.logs, self.residuals = logs[:, :, None] + logs[:, None, :], self.padded(residuals)

        design = design[:, np.unique(design.indices)]
        gram = (design.T @ design).toarray()
        entries = design[:, Cholesky.pivoted(gram, gram.diagonal()).kept].tocoo()
        rows, (size, rank) = self.places[entries.row], (n_ages * length, entries.shape[1])
        self.df = len(ages) - rank
        self.design = sparse.csr_array((entries.data, (rows, entries.col)), (size, rank))
        # Z with separate columns for each age, which multiplies the ages' blocks all at once.
        columns = rows // length * rank + entries.col
        self.by_age = sparse.csr_array((entries.data, (rows, columns)), (size, n_ages * rank))

    def padded(self, values: Floats) -> Floats:
        return np.bincount(self.places, values, np.prod(self.shape)).reshape(self.shape)

    def by_row(self, blocks: Floats) -> sparse.csr_array:
        places = np.arange(len(blocks) + 1)
        matrix = sparse.csr_array(sparse.bsr_array((blocks, places[:-1], places)))
        return matrix[self.places][:, self.places]

    def gram(self, blocks: Floats) -> Floats:
        """Z' B Z, for B block diagonal and symmetric."""
        n_ages, length = self.shape
        half = (self.by_age.T @ blocks.reshape(-1, length)).reshape(n_ages, -1, length)
        return self.design.T @ half.transpose(0, 2, 1).reshape(n_ages * length, -1)

    def hat_blocks(self, middle: Floats) -> Floats:
        """Each age's block of Z C Z'."""
        n_ages, length = self.shape
        half = (self.design @ middle).reshape(n_ages, length, -1).transpose(0, 2, 1)
        return (self.by_age @ half.reshape(-1, length)).reshape(n_ages, length, length)


@dataclass(frozen=True, eq=False)
class _Point:
    """The restricted likelihood at one (f, rho, gamma), with phi profiled out."""

    series: _Series
    at: Floats

    @cached_property
    def _sizes(self) -> Floats:
        return np.exp(self.at[2] * self.series.logs) * self.series.both

    @cached_property
    def running(self) -> Floats:
        return self._sizes * (self.at[1] ** self.series.lags)[self.series.lag_codes]

    @cached_property
    def derivatives(self) -> Floats:
        """Of Sigma / phi, in f, rho and gamma."""
        (share, rho, _), series = self.at, self.series
        slopes = (series.lags * rho ** (series.lags - 1).clip(min=0))[series.lag_codes]
        in_share = self.running - series.identity * series.both
        return np.array(
            [in_share, share * self._sizes * slopes, share * series.logs * self.running]
        )

    @cached_property
    def _factored(self) -> tuple[Floats, Floats, float]:
        """The blocks of inv(Sigma), the factor of Z' inv(Sigma) Z, and both log determinants."""
        share, series = self.at[0], self.series
        blocks = share * self.running + series.identity * (1 - share * series.both)
        roots = np.linalg.cholesky(blocks)
        inverse = np.array([lapack.dtrtri(root, lower=1)[0] for root in roots])
        inverse = inverse.transpose(0, 2, 1) @ inverse
        lower = np.linalg.cholesky(series.gram(inverse))
        logs = np.log(roots.diagonal(0, 1, 2)).sum() + np.log(lower.diagonal()).sum()
        return inverse, lower, 2 * logs

    def _project(self, values: Floats) -> Floats:
        """P times values (ages by periods by columns), for the REML projection P."""
        (inverse, lower, _), design = self._factored, self.series.design
        weighted = inverse @ values
        fitted = (
            design
            @ lapack.dpotrs(lower, design.T @ weighted.reshape(design.shape[0], -1), lower=1)[0]
        )
        return weighted - inverse @ fitted.reshape(values.shape)

    @cached_property
    def _projected(self) -> Floats:
        return self._project(self.series.residuals[..., None])

    @cached_property
    def scale(self) -> float:
        return float(np.vdot(self._projected, self.series.residuals)) / self.series.df

    @cached_property
    def loss(self) -> float:
        return self._factored[2] + self.series.df * np.log(self.scale)

    def information(self, parts: Floats) -> Floats:
        """The entries e' P A_j P A_k P e."""
        moved = np.moveaxis((parts @ self._projected)[..., 0], 0, -1)
        return np.tensordot(moved, self._project(moved), ((0, 1), (0, 1)))

    def gradient_and_hessian(self) -> tuple[Floats, Floats]:
        (inverse, lower, _), derivatives = self._factored, self.derivatives
        root = lapack.dtrtri(lower, lower=1)[0]
        diagonal = inverse - inverse @ self.series.hat_blocks(root.T @ root) @ inverse
        forms = (
            (derivatives @ self._projected).reshape(3, -1) @ self._projected.ravel() / self.scale
        )
        gradient = derivatives.reshape(3, -1) @ diagonal.ravel() - forms
        hessian = (
            self.information(derivatives) / self.scale - np.outer(forms, forms) / self.series.df
        )
        return gradient, hessian


def neighbours(ages: Ints, times: Floats) -> sparse.csr_array:
    """A, which holds one half for each two rows of one age that follow each other."""
    order = np.lexsort((times, ages))
    follows = np.flatnonzero(np.diff(ages[order]) == 0)
    pairs = order[follows], order[follows + 1]
    half = sparse.csr_array((np.full(len(follows), 0.5), pairs), (len(ages),) * 2)
    return half + half.T


def serial_correlation_test(
    correlation: float, df: int, hat: Projection, adjacent: Callable[[int], Floats], squared: float
) -> Outcome:
    """A one-sided z-test of r = e' A e / e' e, by its exact moments (Durbin and Watson 1950).

    For the residual projection M = I - Z C Z' on n df, independent errors give r the mean
    tr(M A) / n and the variance 2 (n tr(M A M A) - tr(M A)^2) / (n^2 (n + 2)).

    Parameters
    ----------
    hat : Projection
        C.
    adjacent : callable
        Z' A Z of each sample.
    squared : float
        tr(A A) - 2 tr(C Z' A A Z).
    """
    trace, fitted = hat.traces(adjacent)
    variance = 2 * (df * (squared + fitted) - trace**2) / (df**2 * (df + 2))
    if not variance > 1e-12:
        return NO_TEST
    z = (correlation + trace / df) / np.sqrt(variance)
    return Outcome(float(z), np.nan, float(special.ndtr(-z)))

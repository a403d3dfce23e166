"""A latent Gaussian model, and its Gaussian approximation for any precisions.

The predictor is X x, plus one term a cell if there is cell heterogeneity. Given the precisions,
x is normal with precision matrix the sum of each precision times its penalty.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, qr

from apcinv._utils.arrays import Bools, Floats, Ints
from apcinv.inference.families import Response

_BAND = 3  # the diagonals of a second-order walk's precision, on one side
_BATCH_VALUES = 300_000  # enough to spread the cost of a call, and few enough to stay in cache


@dataclass(frozen=True, eq=False)
class LatentModel:
    """`differences[k]` times x is white noise of the k-th precision.

    `shapes` and `rates` are those of the Gamma priors; a last, further one is for the cells.
    `walk` is where the longest random walk lies in x. Its part of the precision is a narrow
    band, so only the rest of x needs a dense factor.
    """

    response: Response
    design: sparse.csr_array
    differences: list[Floats]
    shapes: Floats
    rates: Floats
    walk: slice

    @property
    def has_cells(self) -> bool:
        return len(self.shapes) > len(self.differences)

    def log_prior(self, logs: Floats) -> Floats:
        """Of each row of log precisions, up to a constant."""
        return logs @ self.shapes - np.exp(logs) @ self.rates

    @cached_property
    def penalties(self) -> sparse.csr_array:
        """One flattened matrix a row."""
        size = self.design.shape[1]
        rows = [sparse.csr_array((d.T @ d).reshape(1, -1)) for d in self.differences]
        return sparse.vstack(rows or [sparse.csr_array((0, size**2))], format="csr")

    @cached_property
    def unseen(self) -> Floats:
        """The null space (columns) common to the design and the penalties."""
        size = self.design.shape[1]
        penalty = self.penalties.sum(axis=0).reshape(size, size)
        values, vectors = np.linalg.eigh((self.design.T @ self.design).toarray() + penalty)
        return vectors[:, values < 1e-13 * values[-1]]

    @cached_property
    def anchor(self) -> Floats:
        """A proper prior on the `unseen` directions, which changes no identified quantity.

        It holds one value of x for each, which keeps the band.
        """
        null, held = self.unseen, np.zeros(self.design.shape[1])
        if null.size:
            held[qr(null.T, mode="r", pivoting=True)[1][: null.shape[1]]] = self.response.y.mean()
        return self._packed(sparse.csr_array(np.diag(held).reshape(1, -1))).toarray()[0]

    @cached_property
    def rest(self) -> Ints:
        return np.delete(np.arange(self.design.shape[1]), self.walk)

    def _packed(self, flattened: Any) -> Any:
        """Of flattened matrices (rows), the walk's band and then the columns of the rest of x."""
        size = self.design.shape[1]
        walk, rest = np.arange(size)[self.walk, None], self.rest
        below = walk + np.arange(_BAND)  # those past the walk's end are never read
        band = walk * size + below.clip(max=size - 1)
        columns = np.vstack([walk, rest[:, None]]) * size + rest
        return flattened[:, np.concatenate([band, columns], axis=None)]

    @cached_property
    def products(self) -> Any:
        """Takes the cells' weights, then the penalties' precisions, to the packed precision."""
        ones, step = np.ones((1, self.design.shape[1])), 500  # each factor alone is vast
        chunks = (self.design[at : at + step] for at in range(0, self.design.shape[0], step))
        outer = [
            sparse.kron(c, ones, "csr").multiply(sparse.kron(ones, c, "csr")).copy() for c in chunks
        ]
        return _fastest(self._packed(sparse.vstack([*outer, self.penalties], format="csr")).T)

    @cached_property
    def forward(self) -> Any:
        return _fastest(self.design)

    @cached_property
    def backward(self) -> Any:
        return _fastest(self.design.T)


class GaussianApproximation(NamedTuple):
    """The approximate posterior of the field, one row for each set of log precisions.

    The precision's Cholesky factor has the walk's `band`, under it `coupling`, and beside that
    a triangle whose inverse is `root`. Its transpose times x is `mean` plus white noise.
    The predictor is
    `shrink` times X x, plus `shift`, plus white noise times `spread`.
    """

    log_marginal: Floats
    mean: Floats
    band: Floats
    coupling: Floats
    root: Floats
    shrink: Floats
    shift: Floats
    spread: Floats


@dataclass(frozen=True, eq=False)
class Approximation:
    """The log likelihood replaced by a parabola with this `slope` and `curvature` at `centre`."""

    model: LatentModel
    centre: Floats
    slope: Floats
    curvature: Floats

    @classmethod
    def around(cls, model: LatentModel, predictors: Floats) -> "Approximation":
        """Average over several predictors (rows), which suits small counts better than the mode."""
        response = model.response
        mean, variance = response.family.moments(predictors, response.exposure)
        return cls(
            model, predictors.mean(axis=0), response.y - mean.mean(axis=0), variance.mean(axis=0)
        )

    def given(self, logs: Floats) -> GaussianApproximation:
        """The Gaussian approximation of x, for `logs` of shape (sets, precisions).

        Its precision is Q = X'WX + sum kappa_k D_k'D_k, and its mean solves Q m = X' (slope + W
        centre), where W is the curvature (Rue and Held 2005). Cell heterogeneity of precision kappa
        is integrated out, which multiplies each cell's terms by kappa / (kappa + W).
        """
        model, count = self.model, len(logs)
        precisions, pull = np.exp(logs), self._pull
        log_marginal = model.log_prior(logs) + logs @ self._powers
        if model.has_cells:
            variance = 1 / (self.curvature + precisions[:, -1:])
            shrink = precisions[:, -1:] * variance
            shift, spread = pull * variance, np.sqrt(variance)
            log_marginal += (shift @ pull + np.log(shrink).sum(axis=1)) / 2
        else:
            shrink, shift, spread = np.ones((count, len(pull))), *np.zeros((2, count, 0))
        weights = np.hstack([shrink * self.curvature, precisions[:, : len(model.differences)]])
        packed = np.add((model.products @ weights.T).T, model.anchor, order="C")
        dense = len(model.rest)
        long = model.design.shape[1] - dense
        band = packed[:, : _BAND * long].reshape(count, long, _BAND)
        coupling = packed[:, _BAND * long : -(dense**2)].reshape(count, long, dense).swapaxes(1, 2)
        root = packed[:, -(dense**2) :].reshape(count, dense, dense)
        for row in np.flatnonzero(~_factor(band, coupling, root)):
            band[row], coupling[row], root[row] = np.eye(1, _BAND), 0, np.eye(dense)
            log_marginal[row] = -np.inf
        mean = np.empty((count, long + dense))
        gaussian = GaussianApproximation(
            log_marginal, mean, band, coupling, root, shrink, shift, spread
        )
        mean[:] = self._whiten(gaussian, shrink * pull)
        log_marginal += (mean**2).sum(axis=1) / 2 - np.log(band[:, :, 0]).sum(axis=1)
        log_marginal += np.log(root.diagonal(0, 1, 2)).sum(axis=1)
        return gaussian

    def each_given(self, logs: Floats) -> Iterator[GaussianApproximation]:
        """What `given` makes of each matrix in `logs`, worked out several at a time."""
        _, count, width = logs.shape
        batch = max(_BATCH_VALUES // (count * (len(self.model.anchor) + len(self.centre))), 1)
        for start in range(0, len(logs), batch):
            made = self.given(logs[start : start + batch].reshape(-1, width))
            for first in range(0, len(made.mean), count):
                yield GaussianApproximation(*(part[first : first + count] for part in made))

    def _whiten(self, gaussian: GaussianApproximation, by_cell: Floats) -> Floats:
        """The inverse factor times X' times each row."""
        totals = (self.model.backward @ by_cell.T).T
        walk = _solve_bands(gaussian.band, totals[:, self.model.walk], "N")
        rest = totals.take(self.model.rest, 1)[:, :, None] - gaussian.coupling @ walk[:, :, None]
        return np.concatenate([walk, (gaussian.root @ rest)[:, :, 0]], axis=1)

    def _colour(self, gaussian: GaussianApproximation, white: Floats) -> Floats:
        """The inverse factor's transpose times each row."""
        x, long = np.empty_like(white), gaussian.band.shape[1]
        rest = white[:, None, long:] @ gaussian.root
        walk = white[:, :long] - (rest @ gaussian.coupling)[:, 0]
        x[:, self.model.walk] = _solve_bands(gaussian.band, walk, "T")
        x[:, self.model.rest] = rest[:, 0]
        return x

    def field(self, gaussian: GaussianApproximation, noise: Floats) -> tuple[Floats, Floats]:
        """X and the predictor, from white noise for x and then for the cells."""
        size = gaussian.mean.shape[1]
        x = self._colour(gaussian, gaussian.mean + noise[:, :size])
        predictor = np.ascontiguousarray((self.model.forward @ x.T).T)
        if self.model.has_cells:
            predictor = (
                gaussian.shrink * predictor + gaussian.shift + gaussian.spread * noise[:, size:]
            )
        return x, predictor

    def remainder(self, predictor: Floats) -> Floats:
        """What the parabola misses of the log likelihood, up to a constant."""
        response, step = self.model.response, predictor - self.centre
        cumulant = response.family.cumulant(predictor, response.exposure)
        return (step * (self._expected + self.curvature / 2 * step) - cumulant).sum(axis=1)

    def force(self, gaussian: GaussianApproximation, predictor: Floats) -> Floats:
        """The remainder's gradient in the white noise."""
        response = self.model.response
        mean = response.exposure * response.family.rate(predictor)
        slope = self._expected + self.curvature * (predictor - self.centre) - mean
        on_x = self._whiten(gaussian, gaussian.shrink * slope)
        return np.hstack([on_x, gaussian.spread * slope]) if self.model.has_cells else on_x

    @cached_property
    def _pull(self) -> Floats:
        return self.slope + self.curvature * self.centre

    @cached_property
    def _expected(self) -> Floats:
        return self.model.response.y - self.slope

    @cached_property
    def _powers(self) -> Floats:
        ranks = [len(each) for each in self.model.differences]
        return np.array([*ranks, 0] if self.model.has_cells else ranks) / 2


def _factor(bands: Floats, couplings: Floats, corners: Floats) -> Bools:
    """Turn precisions into the parts of a `Gaussian`, in place, and say which have a factor."""
    exists = np.array([not lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)[1] for band in bands])
    _substitute(bands, couplings.swapaxes(1, 2))
    corners -= couplings @ couplings.swapaxes(1, 2)
    return exists & [
        not (lapack.dpotrf(each.T, overwrite_a=1)[1] or lapack.dtrtri(each.T, overwrite_c=1)[1])
        for each in corners
    ]


def _substitute(bands: Floats, matrices: Floats) -> None:
    """Divide each matrix by its banded factor, in place.

    LAPACK takes one column at a time. A row at a time, in all the matrices, is much quicker.
    """
    weights = np.ones_like(bands)
    for lag in range(1, _BAND):
        weights[:, lag:, -1 - lag] = -bands[:, :-lag, lag]
    weights /= bands[:, :, :1]
    for end in range(1, bands.shape[1] + 1):
        rows = matrices[:, max(end - _BAND, 0) : end]
        rows[:, -1:] = weights[:, end - 1 : end, -rows.shape[1] :] @ rows


def _solve_bands(bands: Floats, rows: Floats, transposed: str) -> Floats:
    """One at a time, so that an overflow in one chain cannot reach another."""
    solved = np.array(rows, order="C")
    for band, row in zip(bands, solved, strict=True):
        lapack.dtbtrs(band.T, row, "L", transposed, "N", 1)
    return solved


def _fastest(matrix: Any) -> Any:
    """A small sparse product costs more in overhead than the dense one does in arithmetic."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] < 30_000 else matrix

"""A latent Gaussian model, and its Gaussian approximation for any precisions.

The predictor is X x, plus one term a cell if there is cell heterogeneity. Given the precisions,
x is normal with precision matrix the sum of each precision times its penalty.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from apcinv._typing import Floats
from apcinv.inference.families import Response


@dataclass(frozen=True, eq=False)
class LatentModel:
    """`differences[k]` times x is white noise of the k-th precision.

    `shapes` and `rates` are those of the Gamma priors; a last, further one is for the cells.
    """

    response: Response
    design: sparse.csr_array
    differences: list[Floats]
    shapes: Floats
    rates: Floats

    @property
    def has_cells(self) -> bool:
        return len(self.shapes) > len(self.differences)

    @cached_property
    def penalties(self) -> sparse.csr_array:
        """One flattened matrix a row."""
        size = self.design.shape[1]
        rows = [sparse.csr_array((d.T @ d).reshape(1, -1)) for d in self.differences]
        return sparse.vstack(rows or [sparse.csr_array((0, size**2))], format="csr")

    @cached_property
    def anchor(self) -> Floats:
        """A proper prior on the directions that neither the data nor the penalties see.

        They are independent of all else, so this changes no identified quantity.
        """
        size = self.design.shape[1]
        total = (self.design.T @ self.design).toarray() + self.penalties.sum(axis=0).reshape(
            size, size
        )
        values, vectors = np.linalg.eigh(total)
        null = vectors[:, values < 1e-13 * values[-1]]
        return (null @ null.T).ravel() * self.response.y.mean()

    @cached_property
    def products(self) -> Any:
        """Takes the cells' weights, then the penalties' precisions, to the flattened precision."""
        ones, step = np.ones((1, self.design.shape[1])), 500  # each factor alone is vast
        chunks = (self.design[at : at + step] for at in range(0, self.design.shape[0], step))
        outer = [
            sparse.kron(c, ones, "csr").multiply(sparse.kron(ones, c, "csr")).copy() for c in chunks
        ]
        return _fastest(sparse.vstack([*outer, self.penalties]).T)

    @cached_property
    def forward(self) -> Any:
        return _fastest(self.design)

    @cached_property
    def backward(self) -> Any:
        return _fastest(self.design.T)


class Gaussian(NamedTuple):
    """The approximate posterior of the field, one row for each set of log precisions.

    x is `mean` plus white noise times `root`. The predictor is `shrink` times X x, plus `shift`,
    plus white noise times `spread`.
    """

    log_marginal: Floats
    mean: Floats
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

    def given(self, logs: Floats) -> Gaussian:
        """Each row of `logs` is one set of log precisions."""
        model, count, size = self.model, len(logs), self.model.design.shape[1]
        precisions, pull = np.exp(logs), self._pull
        log_marginal = logs @ self._powers - precisions @ model.rates
        if model.has_cells:
            variance = 1 / (self.curvature + precisions[:, -1:])
            shrink, shift, spread = (
                precisions[:, -1:] * variance,
                pull * variance,
                np.sqrt(variance),
            )
            log_marginal += (shift @ pull + np.log(shrink).sum(axis=1)) / 2
        else:
            shrink, shift, spread = np.ones((count, len(pull))), *np.zeros((2, count, 0))
        weights = np.hstack([shrink * self.curvature, precisions[:, : len(model.differences)]])
        root = np.ascontiguousarray((model.products @ weights.T).T + model.anchor).reshape(
            count, size, size
        )
        for row, matrix in enumerate(root):  # in place: from the precision to its inverse factor
            _, failed = lapack.dpotrf(matrix.T, overwrite_a=1)
            if failed:
                matrix[:], log_marginal[row] = np.eye(size), -np.inf
            lapack.dtrtri(matrix.T, overwrite_c=1)
        whitened = root @ (model.backward @ (shrink * pull).T).T[:, :, None]
        log_marginal += (whitened**2).sum(axis=(1, 2)) / 2 + np.log(root.diagonal(0, 1, 2)).sum(
            axis=1
        )
        mean = (whitened.transpose(0, 2, 1) @ root)[:, 0]
        return Gaussian(log_marginal, mean, root, shrink, shift, spread)

    def field(self, gaussian: Gaussian, noise: Floats) -> tuple[Floats, Floats]:
        """X and the predictor, from white noise for x and then for the cells."""
        size = gaussian.mean.shape[1]
        x = gaussian.mean + (noise[:, None, :size] @ gaussian.root)[:, 0]
        predictor = (self.model.forward @ x.T).T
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

    def force(self, gaussian: Gaussian, predictor: Floats) -> Floats:
        """The remainder's gradient in the white noise."""
        response = self.model.response
        mean = response.exposure * response.family.rate(predictor)
        slope = self._expected + self.curvature * (predictor - self.centre) - mean
        on_x = (gaussian.root @ (self.model.backward @ (gaussian.shrink * slope).T).T[:, :, None])[
            :, :, 0
        ]
        return np.hstack([on_x, gaussian.spread * slope]) if self.model.has_cells else on_x

    @cached_property
    def _pull(self) -> Floats:
        return self.slope + self.curvature * self.centre

    @cached_property
    def _expected(self) -> Floats:
        return self.model.response.y - self.slope

    @cached_property
    def _powers(self) -> Floats:
        ranks = [len(each) for each in self.model.differences] + [0] * self.model.has_cells
        return self.model.shapes + np.array(ranks) / 2


def _fastest(matrix: Any) -> Any:
    """A small sparse product costs more in overhead than the dense one does in arithmetic."""
    return (
        matrix.toarray() if matrix.shape[0] * matrix.shape[1] < 30_000 else sparse.csr_array(matrix)
    )

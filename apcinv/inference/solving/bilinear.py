"""Joint Newton steps for a predictor that is a sum of curves, some multiplied by others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from apcinv._utils.arrays import Floats
from apcinv.inference.families import Response
from apcinv.inference.solving.terms import Layout, Term

MAX_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class Bilinear:
    """The `linear` terms add up, each times its entry of `multipliers`, if it has one.

    Coefficients lie end to end: those of the linear terms, then those of the multipliers.
    """

    layout: Layout
    response: Response
    linear: Sequence[Term]
    multipliers: dict[int, Term]

    @cached_property
    def terms(self) -> list[Term]:
        return [*self.linear, *self.multipliers.values()]

    @cached_property
    def spans(self) -> list[slice]:
        return self.layout.spans(self.terms)

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """The positions in `terms` of each curve and its multiplier."""
        return [(i, j) for j, i in enumerate(self.multipliers, len(self.linear))]

    def linearise(self, coefficients: Floats) -> tuple[Floats, list[Term]]:
        """The predictor, and its derivative as terms with a factor in each row."""
        pieces = zip(self.terms, self.spans, strict=True)
        values = [self.layout.times([term], coefficients[span]) for term, span in pieces]
        jacobian, parts = list(self.terms), values[: len(self.linear)]
        for i, j in self.pairs:
            jacobian[i] = Term(self.terms[i].axis, self.terms[i].basis, factor=values[j])
            jacobian[j] = Term(self.terms[j].axis, self.terms[j].basis, factor=values[i])
            parts[i] = values[i] * values[j]
        return sum(parts[1:], parts[0]), jacobian

    def loss(self, predictor: Floats) -> float:
        """The negative log likelihood, up to a constant."""
        response = self.response
        with np.errstate(over="ignore", invalid="ignore"):
            terms = response.family.cumulant(predictor, response.exposure) - response.y * predictor
            return float(response.weights @ terms)

    def derivatives(self, predictor: Floats, jacobian: Sequence[Term]) -> tuple[Floats, Floats]:
        """The score and the observed information. The terms may be only the linear ones."""
        response = self.response
        mean, variance = response.family.moments(predictor, response.exposure)
        residual = response.weights * (response.y - mean)
        information = self.layout.gram(jacobian, jacobian, response.weights * variance)
        for i, j in self.pairs if len(jacobian) > len(self.linear) else ():
            curvature = self.layout.gram([self.terms[i]], [self.terms[j]], residual)
            information[self.spans[i], self.spans[j]] -= curvature
            information[self.spans[j], self.spans[i]] -= curvature.T
        return self.layout.transposed_times(jacobian, residual), information


@dataclass(frozen=True, eq=False)
class Point:
    """Coefficients, with the predictor and the loss that they give."""

    coefficients: Floats
    predictor: Floats
    jacobian: list[Term]
    loss: float
    converged: bool = False
    iterations: int = 0

    @classmethod
    def at(cls, model: Bilinear, coefficients: Floats) -> "Point":
        predictor, jacobian = model.linearise(coefficients)
        return cls(coefficients, predictor, jacobian, model.loss(predictor))


def climb(model: Bilinear, start: Floats, to_beat: float = np.inf) -> Point:
    """Find a local maximum by Levenberg-Marquardt steps, (information + damping I) d = score.

    `start` has shape (coefficients,). A search that is creeping towards a loss well above `to_beat`
    is given up.
    """
    point, damping = _refit_linear(model, Point.at(model, start)), 1e-4
    for iteration in range(1, MAX_ITERATIONS + 1):
        score, information = model.derivatives(point.predictor, point.jacobian)
        norm = np.sqrt(np.abs(information.diagonal()).clip(min=1e-100))
        score, information = score / norm, information / norm / norm[:, None]
        # A curve and its multiplier can trade scale freely; hold the multiplier's size.
        for _, j in model.pairs:
            direction = (point.coefficients * norm)[model.spans[j]]
            information[model.spans[j], model.spans[j]] += np.outer(direction, direction) / (
                direction @ direction
            )
        step = _solve(information, 1e-11, score)
        if step is not None and step @ score < 1e-8:
            last = Point.at(model, point.coefficients + step / norm)
            if not last.loss < point.loss + 1:  # along a flat ridge even this step can be huge
                last = point
            return replace(last, converged=True, iterations=iteration)
        while damping < 1e8:
            step = _solve(information, damping, score)
            if step is not None:
                trial = _refit_linear(model, Point.at(model, point.coefficients + step / norm))
                if trial.loss < point.loss:
                    break
            damping *= 8
        else:  # nothing gains more than rounding error
            return replace(point, converged=bool(score @ score < 1e-6), iterations=iteration)
        gain, point, damping = point.loss - trial.loss, trial, max(damping / 12, 1e-11)
        if iteration > 8 and 40 * gain < point.loss - to_beat:
            break
    return replace(point, iterations=iteration)


def _refit_linear(model: Bilinear, point: Point) -> Point:
    """One Newton step in the linear terms alone.

    The likelihood has curved ridges, which a straight step soon leaves; this returns to them.
    """
    if not point.loss < 1e100:
        return point
    score, information = model.derivatives(point.predictor, point.jacobian[: len(model.linear)])
    norm = np.sqrt(information.diagonal().clip(min=1e-100))
    step = _solve(information / norm / norm[:, None], 1e-10, score / norm)
    if step is None:
        return point
    coefficients = point.coefficients.copy()
    coefficients[: len(step)] += step / norm
    moved = Point.at(model, coefficients)
    return moved if moved.loss < point.loss else point


def _solve(matrix: Floats, ridge: float, right: Floats) -> Floats | None:
    """None where the matrix, with its ridge, is not positive definite."""
    ridged = matrix.copy()
    ridged.flat[:: len(matrix) + 1] += ridge
    _, solution, info = lapack.dposv(ridged.T, right, overwrite_a=1)
    return None if info else solution

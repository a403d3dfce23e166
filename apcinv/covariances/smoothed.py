"""The uncertainty of a smoothed fit, under any kind of covariance."""

from dataclasses import replace

import numpy as np

from apcinv._utils.arrays import Floats
from apcinv.covariances.base import Covariance
from apcinv.fitting.fitter import Fitter
from apcinv.inference.estimate import Estimate
from apcinv.inference.smoothing import Smoothed
from apcinv.inference.solving.solver import Solution
from apcinv.inference.solving.system import Coefficients


def estimate_under(covariance: Covariance, fitter: Fitter, solution: Solution) -> Estimate:
    """The effects with this covariance. If they are smoothed, it allows for the smoothing too.

    Let H = inv(X'WX + P) and the scale phi be those of the cautious fit, and d the difference of
    the two fits' coefficients. The covariance is then phi H + d d'. A robust one has
    H (V + phi P) H in the place of phi H, where V is the scores' covariance and H P H is the bias.
    """
    if not isinstance(solution, Smoothed):
        return covariance.estimate(fitter, solution)
    cautious, problem = solution.cautious, solution.problem
    effects, others = (fitter.lift(problem, each.coefficients) for each in (solution, cautious))
    added = [own - other for own, other in zip(effects, others, strict=True)]
    if covariance.is_robust:
        estimate = covariance.estimate(
            fitter, replace(solution, system=cautious.system, problem=cautious.problem)
        )
        pairs = zip(added, fitter.lift(problem, _bias_root(cautious)), strict=True)
        added = [np.hstack(pair) for pair in pairs]
    else:
        estimate = covariance.estimate(fitter, cautious)
    samples = [
        replace(sample, effects=own[:, 0], shared_root=np.hstack([sample.shared_root, more]))
        for sample, own, more in zip(estimate.samples, effects, added, strict=True)
    ]
    signs = np.pad(estimate.signs, (0, added[0].shape[1]), constant_values=1)
    # The penalty lends an estimate its neighbours' rows, so none rests on too few.
    return replace(estimate, samples=samples, signs=signs, support=None)


def _bias_root(fit: Solution) -> Coefficients:
    """H times the root of phi P."""
    assert fit.problem.ridge is not None
    (own, shared), count = fit.problem.ridge, len(fit.problem.blocks)
    sizes: Floats = np.concatenate([*[own] * count, shared]) * fit.scale
    root = np.diag(np.sqrt(sizes))[:, sizes > 0]
    *parts, last = np.split(root, len(own) * np.arange(1, count + 1))
    return fit.system.solve(Coefficients(parts, last))

"""Fit other designs to the rows of a fit, with each sample's own parameters."""

from apcinv._utils.arrays import Floats
from apcinv.core.designs import DESIGNS
from apcinv.covariances.smoothed import estimate_under
from apcinv.inference.estimate import Estimate
from apcinv.results.record import Record
from apcinv.samples.restriction import Restriction

# Each member's estimate, and the predictor of all rows.
Refit = tuple[list[Estimate], Floats]


def refit(fit: Record, design: str, offset: Floats | None = None) -> Refit:
    solution = fit.fitter.solve(Restriction(DESIGNS[design], DESIGNS[design]), offset)
    estimate = estimate_under(fit.covariance, fit.fitter, solution)
    return [estimate.only(member) for member in fit.members], solution.predictor

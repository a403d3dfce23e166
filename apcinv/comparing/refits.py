"""Fit other designs to the rows of a fit, with each sample's own parameters."""

from apcinv._utils.arrays import Floats
from apcinv.core.designs import DESIGNS
from apcinv.covariances.smoothed import estimate_under
from apcinv.inference.estimate import Estimate
from apcinv.results.pooled import pool_estimates
from apcinv.results.record import Record
from apcinv.samples.restriction import Restriction

# Each member's estimate, and the predictor of all rows.
Refit = tuple[list[Estimate], Floats]


def refit(fit: Record, design: str, offset: Floats | None = None) -> Refit:
    if fit.imputations:
        if offset is not None:
            fit.refuse_pooled("Fits in turn", "Use parm='ACP' or 'APC'.")
        each = zip(*(refit(own, design)[0] for own in fit.imputations), strict=True)
        return [pool_estimates(fit.imputations, own) for own in each], 0 * fit.active
    solution = fit.fitter.solve(Restriction(DESIGNS[design], DESIGNS[design]), offset)
    estimate = estimate_under(fit.covariance, fit.fitter, solution)
    return [estimate.only(member) for member in fit.members], solution.predictor

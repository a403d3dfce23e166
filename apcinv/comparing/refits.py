"""Fit other designs to the rows of a fit, with each sample's own parameters."""

from apcinv._utils.arrays import Floats
from apcinv.comparing.anova import adjacent_models
from apcinv.core.designs import DESIGNS
from apcinv.errors import APCError
from apcinv.inference.estimate import Estimate
from apcinv.results.record import Record
from apcinv.samples.restriction import Restriction
from apcinv.tables.table import Table

# Each member's estimate, and the predictor of all rows.
Refit = tuple[list[Estimate], Floats]


def refit(fit: Record, design: str, offset: Floats | None = None) -> Refit:
    solution = fit.fitter.solve(Restriction(DESIGNS[design], DESIGNS[design]), offset)
    estimate = fit.covariance.estimate(fit.fitter, solution)
    return [estimate.only(member) for member in fit.members], solution.predictor


def adjacent_anova(fit: Record) -> Table:
    if not fit.has_submodels:
        raise APCError("The table of adjacent models refits them. Use a fit of apcinv.APC.")
    return adjacent_models(fit.fitter, fit.covariance)

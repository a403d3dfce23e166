"""Figures. Each function returns a matplotlib Figure and never shows it."""

from apcinv.plot._coefficients import coefficients
from apcinv.plot._effects import effects
from apcinv.plot._forecast import forecast
from apcinv.plot._lexis import lexis
from apcinv.plot._pairwise import pairwise
from apcinv.plot._rates import rates
from apcinv.plot._residuals import residuals

__all__ = ["coefficients", "effects", "forecast", "lexis", "pairwise", "rates", "residuals"]

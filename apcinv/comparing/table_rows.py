"""One model's line in a table of tests."""

from typing import NamedTuple

import numpy as np

from apcinv.comparing.candidate import Candidate
from apcinv.comparing.focused import focused
from apcinv.comparing.restrictions import Submodel, test_restrictions
from apcinv.core.designs import FULL
from apcinv.covariances.base import Covariance
from apcinv.errors import APCError, check_choice
from apcinv.fitting.fitter import Fitter
from apcinv.inference.solving.solver import Fitted
from apcinv.notes import remedy

TESTS = ("rao-scott", "wald")
_PROPORTIONAL = {"C": "PH-L", "A": "PH-T", "P": "PH-X", "1": "PH-A"}
PROPORTIONAL_KEY = (
    "PH marks proportional hazards: the ratio between samples is constant along each cohort (L), "
    "over time at each age (T), across ages in each period (X), or everywhere (A)."
)


class Row(NamedTuple):
    """One model's line. It keeps no factorisation, so a long table needs little memory."""

    design: str
    hypothesis: str
    df_resid: int
    deviance: float
    minus2_loglik: float
    aic: float
    statistic: float = np.nan
    df: float = np.nan
    pvalue: float = np.nan
    sigma: float = np.nan
    adjusted_pvalue: float = np.nan
    effective_df: float | None = None
    denominator_df: float = np.nan  # where that is not the reference's residual df
    proportional: str = ""  # Rosenberg's name for the hypothesis, if it has one


def make_row(fitter: Fitter, solution: Fitted, design: str, hypothesis: str) -> Row:
    minus2 = -2 * fitter.loglik(solution)
    sigma = np.sqrt(solution.scale) if solution.response.family.has_scale else np.nan
    fit = solution.df_resid, solution.deviance, minus2, minus2 + 2 * solution.rank
    return Row(design, hypothesis, *fit, sigma=sigma)


def fit_row(design: str, hypothesis: str, fit: Candidate) -> Row:
    """A log link and one restricted difference may make one of four kinds of proportionality."""
    row, restriction = make_row(fit.fitter, fit.solution, design, hypothesis), fit.restriction
    designs = [each for each in restriction.by_column or [restriction.difference] if each != FULL]
    if (
        restriction.common == FULL
        and len(designs) == 1
        and fit.solution.response.family.link.is_multiplicative
    ):
        return row._replace(proportional=_PROPORTIONAL.get(designs[0].name, ""))
    return row


def tested_row(
    design: str,
    hypothesis: str,
    small: Candidate,
    big: Candidate,
    *,
    by_wald: bool = False,
    shows_big: bool = False,
    is_focused: bool = False,
) -> Row:
    """The line of one of two nested fits, with their test."""
    tested = big
    if is_focused:
        larger = focused(big.fitter, small.restriction, big.restriction)
        tested = Candidate.fit(big.fitter, larger, big.covariance)
    small = small.under(tested)
    test = test_restrictions(Submodel(tested, small), by_wald=by_wald)
    row = fit_row(design, hypothesis, big if shows_big else small)
    if is_focused and not big.covariance.is_robust and big.solution.response.family.has_scale:
        row = row._replace(denominator_df=tested.solution.df_resid)
    return row._replace(adjusted_pvalue=test.adjusted_pvalue, **test.columns())  # type: ignore[arg-type]


def asks_for_wald(test: str, covariance: Covariance) -> bool:
    check_choice("test", test, TESTS)
    if test == "wald" and not covariance.corrects_wald:
        raise APCError(
            remedy("test", "wald")
            + " chooses among the tests under a sandwich. Give "
            + remedy("cov_type", "HC1")
            + " or a survey design, or leave it out."
        )
    return test == "wald"

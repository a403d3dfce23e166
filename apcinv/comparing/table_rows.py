"""One model's line in a table of tests."""

from typing import NamedTuple

import numpy as np

from apcinv.comparing.candidate import Candidate
from apcinv.comparing.restrictions import Submodel, test_restrictions
from apcinv.covariances.base import Covariance
from apcinv.errors import APCError, check_choice
from apcinv.fitting.fitter import Fitter
from apcinv.inference.solving.solver import Fitted
from apcinv.notes import remedy

TESTS = ("rao-scott", "wald")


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
    effective_df: float = np.nan


def make_row(fitter: Fitter, solution: Fitted, design: str, hypothesis: str) -> Row:
    minus2 = -2 * fitter.loglik(solution)
    sigma = np.sqrt(solution.scale) if solution.response.family.has_scale else np.nan
    fit = solution.df_resid, solution.deviance, minus2, minus2 + 2 * solution.rank
    return Row(design, hypothesis, *fit, sigma=sigma)


def tested_row(
    design: str,
    hypothesis: str,
    small: Candidate,
    big: Candidate,
    *,
    by_wald: bool = False,
    shows_big: bool = False,
) -> Row:
    """The line of one of two nested fits, with their test."""
    small = small.under(big)
    shown, test = (
        big if shows_big else small,
        test_restrictions(Submodel(big, small), by_wald=by_wald),
    )
    row = make_row(shown.fitter, shown.solution, design, hypothesis)
    return row._replace(adjusted_pvalue=test.adjusted_pvalue, **test.columns())  # type: ignore[arg-type]


def asks_for_wald(test: str, covariance: Covariance) -> bool:
    check_choice("test", test, TESTS)
    if test == "wald" and not covariance.is_robust:
        raise APCError(
            remedy("test", "wald")
            + " chooses among the tests under a sandwich. Give "
            + remedy("cov_type", "HC1")
            + " or a survey design, or leave it out."
        )
    return test == "wald"

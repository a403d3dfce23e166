"""The likelihood ratio and the small-dispersion F-test of nested fits."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from apcinv._utils.arrays import Floats
from apcinv.errors import APCError
from apcinv.inference.families import FAMILIES, Response
from apcinv.inference.solving.solver import Fitted, solve
from apcinv.inference.solving.system import Problem


class Outcome(NamedTuple):
    """A test's statistic, degrees of freedom and p-value."""

    statistic: float
    df: float
    pvalue: float


class TestResult(NamedTuple):
    """A test of `df` restrictions.

    With a `denominator_df` the statistic is F, and otherwise chi-squared. A statistic that was
    corrected for the covariance has `effective_df` in the place of `df` in that distribution.
    """

    statistic: float
    df: float
    pvalue: float
    denominator_df: float = np.nan
    adjusted_pvalue: float = np.nan
    effective_df: float | None = None

    @classmethod
    def of_f(
        cls, ratio: float, df: int, denominator_df: float, effective_df: float | None = None
    ) -> "TestResult":
        pvalue = float(special.fdtrc(effective_df or df, denominator_df, ratio))
        return cls(float(ratio), df, pvalue, float(denominator_df), effective_df=effective_df)

    @property
    def is_f(self) -> bool:
        return not np.isnan(self.denominator_df)

    def columns(self) -> dict[str, float]:
        """As a row of a frame of tests."""
        columns = {"statistic": self.statistic, "df": self.df, "pvalue": self.pvalue}
        if self.effective_df is not None:
            columns["effective_df"] = self.effective_df
        return columns | ({"denominator_df": self.denominator_df} if self.is_f else {})


NO_TEST = Outcome(np.nan, np.nan, np.nan)


def chi_squared(statistic: float, df: int) -> Outcome:
    return Outcome(float(statistic), df, float(special.chdtrc(df, statistic)))


def f_test(statistic: float, df: int, df_resid: float) -> Outcome:
    return Outcome(float(statistic), df, float(special.fdtrc(df, df_resid, statistic)))


def small_dispersion_f_test(gain: float, df: int, scale: float, df_resid: float) -> Outcome:
    """The small-dispersion F-test: F = (D_small - D_big) / (df * scale), on F(df, df_resid).

    Parameters
    ----------
    gain : float
        The fall in deviance, D_small - D_big.
    df : int
        The number of restrictions.
    scale : float
        The big model's dispersion: D_big / df_resid, or Pearson's estimate.
    df_resid : float
        The degrees of freedom of that estimate.

    Notes
    -----
    The table keeps its size while the cells' means grow relative to their standard deviations.
    Divided by the true dispersion, the gain and D_big then tend to independent chi-squared
    variables, so the dispersion cancels from their ratio without being estimated consistently.
    Harnau and Nielsen (2018, Over-dispersed age-period-cohort models, JASA 113, 1722-1732) prove
    this for over-dispersed Poisson counts, and Kuang and Nielsen (2020) for log-normal models. With
    normal errors of equal variance the test is exact.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        return f_test(np.float64(gain) / df / scale, df, df_resid)


def likelihood_test(small: Fitted, big: Fitted) -> Outcome:
    """Refer D_small - D_big to chi-squared, or with a dispersion to `small_dispersion_f_test`."""
    df, gain = big.rank - small.rank, max(small.deviance - big.deviance, 0.0)
    if df <= 0:
        return NO_TEST
    if not big.response.family.has_scale:
        return chi_squared(gain, df)
    return small_dispersion_f_test(gain, df, big.deviance_scale, big.df_resid)


def is_nested(small: Problem, big: Problem) -> bool:
    """Whether `big` can reproduce a random predictor of `small`, and so all of them."""
    if big.persons and big.persons.ridge:  # random levels are noise, not part of the design
        small, big = small.with_persons(None), big.with_persons(None)
    ones = np.ones(small.n_rows)
    noise = np.random.default_rng(0).standard_normal(small.n_rows)
    inside = solve(small, Response(FAMILIES["gaussian"], noise, ones, ones)).predictor
    left_over = solve(big, Response(FAMILIES["gaussian"], inside, ones, ones)).deviance
    return bool(left_over <= 1e-14 * (inside @ inside))


def two_sided_pvalues(statistics: Floats, df: Floats | float) -> Floats:
    """From Student's t, which is the normal distribution where df is infinite."""
    tail = -np.abs(statistics)
    return 2 * np.where(np.isinf(df), special.ndtr(tail), special.stdtr(df, tail))


def critical_value(alpha: float, df: Any) -> Any:
    """The multiple of the standard error that gives 1 - alpha limits, for one df or several."""
    if not 0 < alpha < 1:
        raise APCError(f"alpha={alpha!r} must lie between 0 and 1. Use 0.05 for 95% limits.")
    level = 1 - alpha / 2
    return np.where(np.isinf(df), special.ndtri(level), special.stdtrit(df, level))[()]

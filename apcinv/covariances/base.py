"""What every kind of covariance answers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from apcinv._utils.arrays import Ints
from apcinv.fitting.fitter import Fitter
from apcinv.inference.estimate import Estimate
from apcinv.inference.solving.solver import Solution
from apcinv.notes import Note
from apcinv.rows.observations import Observations

# A solution with the fitter that made it.
Solved = tuple[Fitter, Solution]


class TestResult(NamedTuple):
    """A test of `df` restrictions. If it `is_f`, the statistic is F; otherwise chi-squared."""

    statistic: float
    df: float
    pvalue: float
    is_f: bool = False
    adjusted_pvalue: float = np.nan
    effective_df: float | None = None  # of a statistic that was corrected for the covariance

    def columns(self) -> dict[str, float]:
        """As a row of a frame of tests."""
        columns = {"statistic": self.statistic, "df": self.df, "pvalue": self.pvalue}
        if self.effective_df is not None:
            columns["effective_df"] = self.effective_df
        return columns


@dataclass(frozen=True)
class Covariance(ABC):
    """A way to estimate the uncertainty of a fit. Its `name` is the users' `cov_type`."""

    name: str
    is_robust = False  # it does not rest on the family's variance
    corrects_wald = False  # `test` is also better than Wald's for several written restrictions

    @abstractmethod
    def estimate(self, fitter: Fitter, solution: Solution) -> Estimate:
        """The effects, with this covariance."""

    @abstractmethod
    def df(self, observations: Observations, solution: Solution) -> float:
        """The degrees of freedom of the estimates' t distribution."""

    @abstractmethod
    def test(self, small: Solved, big: Solved, sets: Ints | None = None) -> TestResult:
        """Test a fit against one that contains it.

        If `sets` number the samples, the hypothesis is that the samples within each set agree.
        """

    def clusters(self, observations: Observations) -> Ints | None:
        """Each row's cluster, if it allows for clusters."""
        return None

    def allowance(self, observations: Observations) -> str:
        """What the errors allow for, in the words of a paper's methods."""
        return ""

    def notes(self, df: float) -> list[Note]:
        """What a table says of its errors."""
        return []

    def wald_warnings(self, df: float) -> list[Note]:
        """What to say of a Wald test of `df` restrictions that could not be corrected."""
        return []

"""A fitted restriction, and its line in a table of tests."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from apcinv._utils.arrays import Ints
from apcinv.comparing.corrected import adjusted_pvalue, rao_scott_test
from apcinv.comparing.wald import nested_wald_test
from apcinv.errors import APCError, check_choice
from apcinv.fitting.covariance import Uncertainty, assess
from apcinv.fitting.fitter import Fitter
from apcinv.inference.deviance_tests import NO_TEST, Outcome, likelihood_test
from apcinv.inference.solving.solver import Fitted, Solution, solve
from apcinv.notes import remedy
from apcinv.samples.restriction import Restriction

TESTS = ("rao-scott", "wald")


class Row(NamedTuple):
    """One model's line. It keeps no factorisation, so a long table needs little memory."""

    design: str
    hypothesis: str
    df_resid: int
    deviance: float
    minus2_loglik: float
    aic: float
    statistic: float
    df: float
    pvalue: float
    sigma: float
    adjusted_pvalue: float = np.nan
    effective_df: float = np.nan


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fitted restriction, ready to be tested or to be tested against."""

    fitter: Fitter
    restriction: Restriction
    solution: Solution
    cov_type: str

    @classmethod
    def fit(cls, fitter: Fitter, restriction: Restriction, cov_type: str) -> "Candidate":
        return cls(fitter, restriction, fitter.solve(restriction), cov_type)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        return assess(self.fitter, self.solution, self.cov_type)

    def row(self, design: str, hypothesis: str, *pair: "Candidate", test: str = "rao-scott") -> Row:
        """The fit's line, with the test of a small fit against a big one if given."""
        if not pair:
            return make_row(self.fitter, self.solution, design, hypothesis, NO_TEST)
        small, big = pair[0].under(pair[1]), pair[1]
        shown = small if self is pair[0] else self
        row = make_row(self.fitter, shown.solution, design, hypothesis, NO_TEST)
        return row._replace(**_tests(small, big, test=test))

    def under(self, big: "Candidate") -> "Candidate":
        """With random effects, a test holds both fits to the big one's ratio of variances."""
        persons = big.solution.problem.persons
        if persons is None or not persons.ridge:
            return self
        problem = self.solution.problem.with_persons(persons)
        return replace(self, solution=solve(problem, self.solution.response))


def _tests(small: Candidate, big: Candidate, *, test: str) -> dict[str, Any]:
    pair = (small.fitter, small.solution), (big.fitter, big.solution)
    if big.cov_type == "nonrobust":
        classical = likelihood_test(small.solution, big.solution)
        return classical._asdict() | {
            "adjusted_pvalue": adjusted_pvalue(*pair, _compared_sets(small, big))
        }
    corrected = rao_scott_test(*pair, big.cov_type)
    shown: Any = corrected
    if test == "wald":
        shown = nested_wald_test(big.fitter, big.uncertainty, small.fitter, small.restriction)
    return shown._asdict() | {"adjusted_pvalue": corrected.pvalue}


def _compared_sets(small: Candidate, big: Candidate) -> Ints | None:
    """With several groupings, the samples that agree in every column whose design stays."""
    samples, first, second = big.fitter.observations.samples, small.restriction, big.restriction
    is_grouped = first.by_column or second.by_column
    if not is_grouped or small.fitter.observations.samples.columns != samples.columns:
        return None
    places = range(len(samples.columns))
    return samples.groups([at for at in places if first.across(at) == second.across(at)])


def check_test(test: str, cov_type: str) -> None:
    check_choice("test", test, TESTS)
    if test == "wald" and cov_type == "nonrobust":
        raise APCError(
            remedy("test", "wald")
            + " chooses among the tests under a sandwich. Give "
            + remedy("cov_type", "HC1")
            + " or a survey design, or leave it out."
        )


def make_row(fitter: Fitter, solution: Fitted, design: str, hypothesis: str, test: Outcome) -> Row:
    minus2 = -2 * fitter.loglik(solution)
    sigma = np.sqrt(solution.scale) if solution.response.family.has_scale else np.nan
    fit = solution.df_resid, solution.deviance, minus2, minus2 + 2 * solution.rank
    return Row(design, hypothesis, *fit, *test, sigma)

"""Test many simulated responses on one model's rows, without reading the rows again."""

import zlib
from dataclasses import replace

import numpy as np

from apcinv._utils.records import record_of
from apcinv.comparing.candidate import Candidate
from apcinv.comparing.focused import focused
from apcinv.comparing.table_rows import tested_row
from apcinv.covariances.choosing import choose_covariance
from apcinv.inference.solving.solver import solve
from apcinv.rows.restrictions import read_restriction


def seeded(setting):
    return np.random.default_rng(zlib.crc32(repr(tuple(setting)).encode()))


class Retester:
    """The rows of `anova` for pairs of a design and a difference, against APC."""

    def __init__(self, model, designs, cov_type="nonrobust"):
        self.fitter = record_of(model).fitter
        self.covariance = choose_covariance(record_of(model).roles, cov_type)
        self.restrictions = [
            read_restriction(self.fitter.observations, self.fitter.space, *pair)
            for pair in [("APC", None), *designs]
        ]
        self.problems = [self.fitter.problem(each) for each in self.restrictions]

    def pvalues(self, events):
        """The column `pvalue`, then `adjusted_pvalue`."""
        fitter = self._fitter(events)
        big, *smaller = (
            Candidate(fitter, restriction, solve(problem, fitter.response), self.covariance)
            for restriction, problem in zip(self.restrictions, self.problems, strict=True)
        )
        rows = [tested_row("", "", small, big) for small in smaller]
        return [[row.pvalue for row in rows], [row.adjusted_pvalue for row in rows]]

    def focused_pvalues(self, events):
        """Both columns for the first design, as under `smooth=True`, without the fit of APC."""
        fitter, (whole, tied, *_) = self._fitter(events), self.restrictions
        small = Candidate(fitter, tied, solve(self.problems[1], fitter.response), self.covariance)
        big = Candidate.fit(fitter, focused(fitter, tied, whole), self.covariance)
        row = tested_row("", "", small, big)
        return [row.pvalue, row.adjusted_pvalue]

    def _fitter(self, events):
        old, events = self.fitter.observations, np.asarray(events, dtype=float)
        y = old.response.family.modelled(events, old.response.exposure)
        new = replace(old, events=events, response=replace(old.response, y=y))
        return replace(self.fitter, observations=new)

"""The table of submodels."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from apcinv._progress import progress
from apcinv.comparing.cell_means import CellFitter
from apcinv.comparing.checks import (
    boundary_notes,
    gls_notes,
    noisy_scale_notes,
    rejections,
    run_checks,
    saturation_notes,
    sparsity_notes,
)
from apcinv.comparing.wald import nested_wald_test
from apcinv.core.designs import DESIGN_NAMES, DESIGNS, Design
from apcinv.errors import APCError, check_choice, warn
from apcinv.fitting import wording
from apcinv.fitting.covariance import Uncertainty, assess, covariance_notes
from apcinv.fitting.fitter import Fitter
from apcinv.inference.families import Family
from apcinv.inference.significance import NO_TEST, Outcome, likelihood_test
from apcinv.inference.solver import Fitted, Solution
from apcinv.inference.threads import one_thread
from apcinv.notes import remedy, warning
from apcinv.rows.restrictions import read_restriction
from apcinv.samples.restriction import Restriction
from apcinv.tables.content import Column, Content, Panel
from apcinv.tables.table import Table

_SCOPES = {
    "difference": "Each design restricts how the samples differ; their common part is APC.",
    "common": "Each design restricts the mean over samples; their differences are APC.",
    "both": "Each design restricts every sample.",
}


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

    def test(self, small: "Candidate") -> Outcome:
        if self.cov_type == "nonrobust":
            return likelihood_test(small.solution, self.solution)
        return nested_wald_test(self.fitter, self.uncertainty, small.fitter, small.restriction)

    def row(self, design: str, hypothesis: str, test: Outcome = NO_TEST) -> Row:
        return make_row(self.fitter, self.solution, design, hypothesis, test)


def make_row(fitter: Fitter, solution: Fitted, design: str, hypothesis: str, test: Outcome) -> Row:
    minus2 = -2 * fitter.loglik(solution)
    sigma = np.sqrt(solution.scale) if solution.response.family.has_scale else np.nan
    fit = solution.df_resid, solution.deviance, minus2, minus2 + 2 * solution.rank
    return Row(design, hypothesis, *fit, *test, sigma)


@one_thread()
def anova(
    fitter: Fitter,
    restrict: str | None,
    reference: str,
    designs: Sequence[str] | None,
    cov_type: str,
) -> Table:
    has_samples = len(fitter.observations.samples) > 1
    if restrict is None:
        restrict = "difference" if has_samples else "common"
    check_choice("restrict", restrict, _SCOPES)
    if restrict == "difference" and not has_samples:
        raise APCError(
            remedy("restrict", "difference") + " needs samples. Give " + remedy("sample") + "."
        )

    def read(text: str) -> tuple[Design, Restriction]:
        if restrict == "difference":
            restriction = read_restriction(fitter.observations, fitter.space, "APC", text)
            return restriction.difference, restriction
        other = "APC" if has_samples and restrict == "common" else None
        restriction = read_restriction(fitter.observations, fitter.space, text, other)
        return restriction.common, restriction

    is_cells = reference == "cells"
    largest, unrestricted = read("APC" if is_cells else reference)
    if designs is None:
        names = [*DESIGN_NAMES, *(["0"] if restrict == "difference" else [])]
        designs = [name for name in names if DESIGNS[name] <= largest]
    submodels = dict(map(read, [designs] if isinstance(designs, str) else designs))
    if not is_cells:
        submodels.pop(largest, None)
    for design in submodels:
        if not design <= largest:
            raise APCError(
                f"Design {design.name} is not nested in the reference {largest.name}, so it "
                "cannot be tested against it. Choose a larger reference, such as 'APC'."
            )

    describe = wording.describe_difference if restrict == "difference" else wording.describe_design
    if is_cells:
        free = CellFitter(fitter.observations, fitter.space, fitter.is_gls)
        big = Candidate.fit(free, unrestricted, cov_type)
        rows = [big.row("cells", "a free mean for every cell")]
    else:
        big = Candidate.fit(fitter, unrestricted, cov_type)
        rows = [big.row(largest.name, describe(largest))]
    for design, restriction in progress(submodels.items(), "Fitting submodels"):
        small = Candidate.fit(fitter, restriction, cov_type)
        meaning = "the three effects add up" if design == largest else describe(design)
        rows.append(small.row(design.name, meaning, big.test(small)))
    scope = [_SCOPES[restrict]] if has_samples else []
    return deviance_table(big, rows, scope)


@one_thread()
def adjacent_models(fitter: Fitter, cov_type: str) -> Table:
    """Carstensen's table, in which each line is tested against the one above it."""
    designs = [DESIGNS[name] for name in ("A", "Ad", "AC", "APC", "AP", "Ad")]
    solved = {d: Candidate.fit(fitter, Restriction(d, d), cov_type) for d in set(designs)}
    rows = [solved[designs[0]].row("A", "")]
    questions = ["no drift", "no cohort effect", "no period effect, given cohort"]
    questions += ["no cohort effect, given period", "no period effect"]
    for (above, design), question in zip(pairwise(designs), questions, strict=True):
        small, big = (above, design) if above <= design else (design, above)
        rows.append(solved[design].row(design.name, question, solved[big].test(solved[small])))
    scope = [_SCOPES["both"]] if len(fitter.observations.samples) > 1 else []
    return deviance_table(solved[DESIGNS["APC"]], rows, scope, "APC")


def deviance_table(
    reference: Candidate, rows: Sequence[Row], scope: list[str], largest: str = ""
) -> Table:
    """Assemble the rows, with the diagnostics of the reference.

    That is the first row, which the others were tested against, unless `largest` names it.
    """
    fitter, big, is_wald = reference.fitter, reference.solution, reference.cov_type != "nonrobust"
    family = big.response.family
    frame, panel = rows_panel(rows, family, is_wald=is_wald)
    panels = [panel]

    # A sandwich does not rest on the assumptions that the diagnostics check.
    checks = [] if is_wald else run_checks(fitter, big)
    diagnostics = pd.DataFrame(
        [check.outcome for check in checks],
        index=pd.Index([check.name for check in checks], name="diagnostic"),
        columns=list(Outcome._fields),
    )
    if checks:
        panels.append(
            _diagnostics_panel(diagnostics, f"Diagnostics of {largest or rows[0].design}")
        )
    advice = rejections(checks)
    if not is_wald:
        advice += sparsity_notes(fitter, big) + noisy_scale_notes(fitter, big, frame["df"].max())
    alerts = boundary_notes(fitter, big) + saturation_notes(big)
    if is_wald and frame["statistic"][1:].isna().any():
        alerts.append(
            warning(
                "A blank Wald test has more restrictions than the sandwich covariance can support: "
                "there are too few clusters, or cells with one row. Use wider groups or splines."
            )
        )
    for alert in alerts:
        warn(alert)
    kind = {"Wald": "Wald tests", "F": "F-tests", "LR": "likelihood-ratio tests"}[
        _statistic(family, is_wald)
    ]
    against = "the line above" if largest else rows[0].design
    caption = f"{wording.describe_model(fitter)}: {kind} against {against}"
    reading = ["A small p-value rejects the row's hypothesis."]
    if any(row.design in DESIGNS and DESIGNS[row.design].has_plane for row in rows):
        reading.append("An effect means its non-linear part.")
    notes = [*advice, " ".join([*scope, *reading]), *gls_notes(fitter), *alerts]
    notes += wording.knot_notes(fitter.space) + (
        covariance_notes(reference.cov_type, reference.uncertainty.df) if is_wald else []
    )
    return Table(Content(caption, panels, [*notes, *fitter.observations.notes]), frame, diagnostics)


def rows_panel(rows: Sequence[Row], family: Family, *, is_wald: bool) -> tuple[pd.DataFrame, Panel]:
    frame = pd.DataFrame(rows).set_index("design")
    columns = [
        Column("Design", frame.index.tolist(), "text"),
        Column("Hypothesis", frame.pop("hypothesis").tolist(), "text"),
        Column("Resid. df", frame["df_resid"].tolist(), "count"),
        Column("RSS" if family.is_normal else "Deviance", frame["deviance"].tolist()),
        Column("AIC", frame["aic"].tolist()),
        Column(_statistic(family, is_wald), frame["statistic"].tolist(), "statistic"),
        Column("df", frame["df"].tolist(), "count"),
        Column("p", frame["pvalue"].tolist(), "pvalue"),
        Column("Sigma", frame["sigma"].tolist()),
    ]
    return frame, Panel([column for column in columns if not all(map(pd.isna, column.values))])


def _statistic(family: Family, is_wald: bool) -> str:
    return "Wald" if is_wald else "F" if family.has_scale else "LR"


def _diagnostics_panel(diagnostics: pd.DataFrame, title: str) -> Panel:
    columns = [
        Column("Check", [name.replace("_", " ") for name in diagnostics.index], "text"),
        Column("Chi-squared", diagnostics["statistic"].tolist(), "statistic"),
        Column("df", diagnostics["df"].tolist(), "count"),
        Column("p", diagnostics["pvalue"].tolist(), "pvalue"),
    ]
    return Panel(columns, title)

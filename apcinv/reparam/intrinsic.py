"""Effects that sum to zero: the intrinsic estimator, and the line of solutions that it lies on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apcinv._utils.arrays import Floats
from apcinv.core.grid import SIGNS
from apcinv.data.labels import SCALES
from apcinv.inference.threads import one_thread
from apcinv.presenting.curves import Curve, Evaluated, evaluate, make_view, placed
from apcinv.presenting.effects import Effects, Meaning
from apcinv.reparam.absorbed import view_record
from apcinv.reparam.blanks import attempt_each, or_blank
from apcinv.reparam.lattice import mixed_notes
from apcinv.reparam.trend import Regression
from apcinv.results.coverage import Cells


@dataclass(frozen=True, eq=False)
class SolutionLine:
    """All effects that sum to zero and fit alike: `rows` plus a period slope times `change`."""

    cells: Cells

    @cached_property
    def lines(self) -> list[Regression]:
        return [Regression(self.cells.space, a, self.cells.usable(a) * 1.0) for a in range(3)]

    def level(self, slope: Floats) -> Floats:
        """What the effects leave of the predictor, given the row of the period slope."""
        cell = self.cells.index[:, 0]
        # Zero in a full rectangle, where the mean cohort is the mean period less the mean age.
        imbalance = sum(self.change(axis)[cell[axis]] for axis in range(3))
        means = np.sum([line.coefficients[1] for line in self.lines], axis=0)
        return means - imbalance * (slope - self.lines[1].slope)

    def change(self, axis: int) -> Floats:
        """How an effect moves when the period slope rises by one."""
        return -SIGNS[axis] * self.lines[axis].columns[:, 0]

    def rows(self, axis: int) -> Floats:
        """An effect when the period slope is zero."""
        line = self.lines[axis]
        return line.effect - line.coefficients[1] - np.outer(self.change(axis), self.lines[1].slope)


@one_thread()
def intrinsic(fit: object, *, covariates: str = "zero") -> Effects:
    """Give the intrinsic estimator (Yang, Fu and Land 2004).

    Of all effects that sum to zero and fit alike it takes the shortest, leaving each scale's
    last group out of the length as the usual coding does. The level is left out too, so the
    unit of the rates does not matter. That is an assumption about the trend, which the data
    cannot test, and it changes with the number of groups.

    Parameters
    ----------
    fit : fit
        Not of mixed frequency.
    covariates : {'zero', 'mean'}
        Where the covariates stand in levels such as rates. Contrasts do not depend on that.

    Returns
    -------
    Effects
        `level`, `age`, `period` and `cohort`, which add up to the predictor.

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("be_lung_cancer")
    >>> view = apcinv.intrinsic(apcinv.APC(lung, "deaths", exposure="person_years").fit())
    >>> bool(view.to_frame().groupby("effect").estimate.sum().drop("level").abs().max() < 1e-9)
    True
    """
    record = view_record(fit, covariates)
    record.refuse_mixed("The intrinsic estimator")

    def part_of(s: int) -> Evaluated:
        curves = placed(_shortest(SolutionLine(record.cells[s])), record.level_shift(s))
        return evaluate(record.names[s], curves, record.estimate.only(s))

    found, notes = attempt_each(record, part_of)
    parts, notes = or_blank(record, found), notes + mixed_notes(record)
    convention = (
        "Each effect sums to zero; the trend is assumed to be the one that gives the effects, "
        "last groups aside, the least sum of squares."
    )
    return Effects(convention, make_view(record, "intrinsic effects", parts, notes=notes))


def _shortest(line: SolutionLine) -> list[Curve]:
    counted = [np.flatnonzero(line.cells.usable(axis))[:-1] for axis in range(3)]
    rows = np.vstack([line.rows(axis)[groups] for axis, groups in enumerate(counted)])
    change = np.concatenate([line.change(axis)[groups] for axis, groups in enumerate(counted)])
    slope = -(change @ rows) / (change @ change)
    effects = [
        Curve(SCALES[a], Meaning("contrast", a), line.rows(a) + np.outer(line.change(a), slope))
        for a in range(3)
    ]
    return [Curve("level", Meaning("level"), line.level(slope)[None]), *effects]

"""The record of one model's fits to several imputed data sets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Floats
from apcinv.inference.estimate import Estimate
from apcinv.inference.imputation import Imputed
from apcinv.notes import Note
from apcinv.results.coverage import Cells
from apcinv.results.record import Record


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledRecord(Record):
    """Its `fitter` and `solution` are the first imputation's, and only describe the model."""

    @cached_property
    def cells(self) -> list[Cells]:
        return [_mean_cells(own) for own in zip(*(f.cells for f in self.imputations), strict=True)]

    @cached_property
    def pooled(self) -> Cells:
        return _mean_cells([fit.pooled for fit in self.imputations])

    def level_shift(self, position: int) -> Floats:
        shifts = [
            replace(fit, is_at_means=self.is_at_means).level_shift(position) / _units(fit, self)
            for fit in self.imputations
        ]
        return np.mean(shifts, axis=0)

    @cached_property
    def unsmoothed(self) -> Record:
        return pool_records([fit.unsmoothed for fit in self.imputations])

    def test_notes(self) -> list[Note]:
        return [Note("F pools the imputations' corrected tests, and is referred to effective df.")]

    def smoothing(self) -> pd.DataFrame | None:
        """The means over the imputations."""
        if not self.is_smoothed:
            return None
        terms = pd.concat([fit.smoothing() for fit in self.imputations])
        return terms.groupby(["effect", "part"], sort=False, as_index=False).mean()


def pool_records(fits: Sequence[Record]) -> Record:
    """Join fits that are known to be of one model."""
    first = fits[0]
    return PooledRecord(
        first.fitter,
        first.members,
        np.all([fit.active for fit in fits], axis=0),
        restriction=first.restriction,
        solution=first.solution,
        estimate=pool_estimates(fits, [fit.estimate for fit in fits]),
        df=float(np.mean([fit.df for fit in fits])),
        diagnose=_doubts,
        covariance=first.covariance,
        has_submodels=True,
        imputations=tuple(fits),
    )


def pool_estimates(fits: Sequence[Record], estimates: Sequence[Estimate]) -> Estimate:
    """Pool one estimate over the effects vector of each fit."""
    units = [_units(fit, fits[0]) for fit in fits]
    return Imputed(estimates, units, [fit.df for fit in fits]).pooled()


def distinct_notes(each: Sequence[Sequence[str]]) -> list[Note]:
    """Each kind of note once. One that the imputations do not share says whose it is."""
    found: dict[object, Note] = {}
    for number, notes in enumerate(each, 1):
        earlier = set(found)
        for note in map(Note, notes):
            if all(note in others for others in each):
                found[str(note)] = note
            elif (kind := note.code or str(note)) not in earlier:
                found.setdefault(kind, f"Imputation {number}: " + note)
    return list(found.values())


def _doubts(fit: Record) -> list[Note]:
    return distinct_notes([each.doubts for each in fit.imputations])


def _units(fit: Record, pool: Record) -> Floats:
    """The effects vector holds a coefficient times its covariate's spread, which is imputed too."""
    units, pairs = (
        np.ones(fit.space.size),
        zip(fit.space.covariates, pool.space.covariates, strict=True),
    )
    units[fit.space.slices[3]] = [wanted.spread / own.spread for own, wanted in pairs]
    return units


def _mean_cells(each: Sequence[Cells]) -> Cells:
    """All imputations' rows, each with its share of the weight, in the groups that all can use."""
    index = np.hstack([cells.index for cells in each])
    kept = np.all([cells.covers(a)[index[a]] for cells in each for a in range(3)], axis=0)
    cases, exposure = np.hstack([[cells.cases, cells.exposure] for cells in each]) / len(each)
    return Cells(each[0].space, index[:, kept], cases[kept], exposure[kept])

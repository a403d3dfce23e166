"""What is left of the canonical parameter once each person has a fixed effect."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from apcinv._utils.arrays import Floats
from apcinv.core.canonical import Canonical, Parameter, ParameterMap
from apcinv.core.designs import AGE, COHORT, PERIOD, Design
from apcinv.core.series import Series

_ABSORBED = ("level", "age_cohort_slope", "period_cohort_slope", "age_period_slope", "cohort")


def distinct_within(designs: Sequence[Design]) -> list[Design]:
    """The first of each set of designs that fixed effects make the same model."""
    found: dict[object, Design] = {}
    for design in designs:
        found.setdefault((design.free - {COHORT}, _has_slope(design), design.series), design)
    return list(found.values())


def _has_slope(design: Design) -> bool:
    return bool(design.trends & {AGE, PERIOD})


@dataclass(frozen=True, eq=False)
class WithinCanonical(Canonical):
    """The canonical parameter without the level and cohort terms, which persons' levels absorb.

    The double differences of age and period remain, with one slope along a cohort, mu(age + 1,
    period + 1) - mu(age, period). `step` numbers the pair of cells that gives it.
    """

    step: int = 0

    def avoiding(self, loose: Floats) -> "Canonical":
        """Move the slope to the first estimable step. `loose` is a null vector of the design."""
        start, end = (self.space.at_times(loose, cells.T) for cells in self._steps)
        known = np.flatnonzero(np.abs(end - start) < 1e-6)
        return replace(self, step=int(known[0])) if len(known) else self

    def notes(self, owner: str = "") -> tuple[str, ...]:
        return ()

    def of(
        self, design: Design, series: Mapping[str, Series], covariates: Sequence[int] = ()
    ) -> ParameterMap:
        whole = super().of(design, series, covariates)
        kept = [i for i, p in enumerate(whole.parameters) if p.effect not in _ABSORBED]
        parameters = tuple(whole.parameters[i] for i in kept)
        matrix = whole.matrix[np.array(kept, dtype=int)]
        if not _has_slope(design) or not len(self._steps[0]):
            return ParameterMap(parameters, matrix)
        start, end, length = self._step
        row = sum(
            np.diff(self.space.rows(axis, np.array([start[axis], end[axis]])), axis=0)
            for axis in (AGE, PERIOD)
        )
        label = f"from {self._describe(start)}"
        slope = Parameter("age_period_slope", "age_period_slope", float(end[PERIOD]), label)
        stacked = sparse.vstack([sparse.csr_array(row / length), matrix], format="csr")
        return ParameterMap((slope, *parameters), stacked)

    def step_of(self, slope: Parameter) -> tuple[Floats, Floats, float]:
        return self._step

    @property
    def _step(self) -> tuple[Floats, Floats, float]:
        start, end = (cells[self.step] for cells in self._steps)
        return start, end, end[AGE] - start[AGE] if any(self.space.splines) else 1.0

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        """Cells and their cohorts' next: by period, and in each from the middle age outwards."""
        cells, cohorts = self.space.grid.cell_times, self.space.grid.scales[COHORT]
        groups = cohorts.find(cells[:, COHORT])
        order = np.lexsort((cells[:, PERIOD], groups))
        follows = np.flatnonzero(np.diff(groups[order]) == 0)
        start, end = cells[order[follows]], cells[order[follows + 1]]
        if len(start):
            middle = np.median(start[start[:, PERIOD] == start[:, PERIOD].min(), AGE])
            order = np.lexsort((abs(start[:, AGE] - middle), end[:, PERIOD], start[:, PERIOD]))
            start, end = start[order], end[order]
        return start, end

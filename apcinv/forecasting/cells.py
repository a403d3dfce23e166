"""The future cells."""

from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from apcinv._utils.arrays import Floats, Ints
from apcinv.core.designs import AGE, COHORT, PERIOD
from apcinv.core.scale import Scale
from apcinv.data.labels import SCALES, interval_label
from apcinv.errors import APCError, DataError, listing
from apcinv.rows.observations import Observations

MAX_CELLS = 100_000


@dataclass(frozen=True, eq=False)
class Future:
    """The ages, future periods and their cohorts, and each cell's group on each."""

    scales: tuple[Scale, ...]
    index: Ints

    @property
    def times(self) -> Floats:
        return np.stack([s.times[index] for s, index in zip(self.scales, self.index, strict=True)])

    def describe(self, cells: Ints) -> str:
        ages, periods = (self.scales[axis].labels for axis in (AGE, PERIOD))
        return listing(
            [f"age {ages[a]} in {periods[p]}" for a, p in self.index[:2, cells].T], limit=4
        )

    def find(self, ages: Ints, periods: Ints) -> Ints:
        """The cell of each pair of groups, or -1."""
        table = np.full((len(self.scales[AGE]) + 1, len(self.scales[PERIOD]) + 1), -1)
        table[self.index[AGE], self.index[PERIOD]] = np.arange(self.index.shape[1])
        return table[ages, periods]


def future_cells(observations: Observations, periods: int | None) -> Future:
    """All ages in the next periods or, by default, the rest of the cohorts already seen."""
    age, period, cohort = observations.grid.scales
    if period.step is None or cohort.step is None or period.is_triangles:
        fix = "Merge triangles or ungrouped times with apcinv.regroup."
        if not observations.may_be_grouped:
            fix = "The samples' times differ, so fit and forecast each by itself."
        raise DataError("A forecast needs periods and cohorts on a grid of squares. " + fix)
    if periods is None and observations.grid.uneven_ages:
        raise APCError("Uneven ages have no cohorts to complete. Give periods=, such as 10.")
    if periods is not None and not (isinstance(periods, Integral) and periods > 0):
        raise APCError(f"periods={periods!r} must be a number of periods, such as 10.")
    count = periods or max(
        round((cohort.times[-1] + age.times[-1] - period.times[-1]) / period.step), 0
    )
    if count * len(age) > MAX_CELLS:
        raise APCError(
            f"{count:,} periods are past the limit of {MAX_CELLS:,} cells. Ask for fewer."
        )
    times = period.times[-1] + period.step * np.arange(1, count + 1)
    born = times - age.times[:, None]
    steps = (born - cohort.times[0]) / cohort.step
    exists = np.abs(steps - np.rint(steps)) < 1e-3 if periods else cohort.find(born) >= 0
    if not exists.any():
        raise DataError("The cohorts already seen are complete. Give periods= to go beyond them.")
    rows, columns = np.nonzero(exists)
    times = times[: columns.max() + 1]
    cohorts, index = np.unique(np.rint(steps[exists]), return_inverse=True)
    labels, widths = None, None
    if period.widths is not None and period.widths[-1]:
        widths = np.full(len(times), period.widths[-1])
        labels = tuple(interval_label(t - widths[0] / 2, t + widths[0] / 2) for t in times)
    scales = (
        age,
        replace(period, times=times, given_labels=labels, widths=widths),
        Scale(SCALES[COHORT], cohort.times[0] + cohort.step * cohorts),
    )
    return Future(scales, np.stack([rows, columns, index]))

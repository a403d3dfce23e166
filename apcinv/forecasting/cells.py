"""The future cells, and the exposure or standard weights that users give for them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from apcinv._typing import Floats, Ints
from apcinv.core.designs import AGE, COHORT, PERIOD
from apcinv.core.scale import Scale
from apcinv.data.columns import check_frame, get_column, refuse_rows, to_numbers
from apcinv.data.dtypes import positions_among
from apcinv.data.labels import SCALES, interval_label
from apcinv.data.names import find_column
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
        raise DataError(
            "A forecast needs periods and cohorts on a grid of squares. "
            "Merge triangles or ungrouped times with apcinv.regroup."
        )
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


def match_exposure(
    given: Any, future: Future, observations: Observations, members: tuple[int, ...]
) -> list[Floats]:
    """Each sample's exposure in each future cell, found by label. Other rows are ignored."""
    roles, samples = observations.roles, observations.samples
    if roles.exposure is None:
        raise APCError(
            "The model has no exposure, so it forecasts counts as it is. Leave out exposure=."
        )
    rows, value = _long(given, roles.exposure, roles.times)
    groups = [
        _groups(future.scales[a], _time_column(rows, SCALES[a], roles.times)) for a in (AGE, PERIOD)
    ]
    cells, values = future.find(*groups), to_numbers(rows[value])
    refuse_rows(
        rows[value], (cells >= 0) & ~(values >= 0), "is negative or missing", "Correct those rows."
    )
    matched = []
    for member in members:
        own = cells >= 0
        for place, column in enumerate(samples.columns):
            if len(members) > 1 or column in rows:
                known = list(dict.fromkeys(samples.values(place)))
                found = positions_among(get_column(rows, column, "sample"), known)
                own = own & (found == known.index(samples.values(place)[member]))
        counts = np.bincount(cells[own], minlength=future.index.shape[1])
        for faulty, problem, remedy in [
            (counts == 0, "no row", "Add them, or forecast fewer periods."),
            (counts > 1, "several rows", "Sum them with apcinv.regroup, or keep one stratum."),
        ]:
            if faulty.any():
                whose = f" ({samples.titles[member]})" if samples.columns else ""
                where = future.describe(np.flatnonzero(faulty))
                raise DataError(f"exposure= has {problem} for {where}{whose}. {remedy}")
        matched.append(np.bincount(cells[own], values[own]))
    return matched


def _long(given: Any, name: Any, times: Mapping[str, Any]) -> tuple[pd.DataFrame, Any]:
    """Take a long table, a Series indexed by its labels, or a matrix of ages by periods."""
    if isinstance(given, pd.Series):
        return given.rename(name).reset_index(), name
    check_frame(given, "exposure")
    if times.get("period", "period") in given or "period" in given:
        value = name if name in given else find_column(given.columns, "exposure", "its own name")
        return given, get_column(given, value or name, "exposure").name
    if isinstance(given.index, pd.RangeIndex) and given.index.name is None:
        raise DataError(
            f"exposure= needs columns for age and period, or ages as its index and periods as "
            f"its columns. It has {listing(given.columns, quote=True)}."
        )
    long = given.rename_axis(index="age", columns="period").melt(
        value_name=name, ignore_index=False
    )
    return long.reset_index(), name


def _time_column(rows: pd.DataFrame, scale: str, times: Mapping[str, Any]) -> pd.Series:
    return get_column(rows, times[scale] if times.get(scale) in rows else scale, scale)


def _groups(scale: Scale, column: pd.Series) -> Ints:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    found = [scale.match(value) for value in distinct]
    return np.array([-1 if group is None else group for group in found], dtype=int)[codes]

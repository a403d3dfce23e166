"""Notice a column that was given for the wrong one of age, period and cohort."""

from collections.abc import Hashable, Mapping

import numpy as np

from apcinv.core.grid import Grid
from apcinv.core.scale import Scale
from apcinv.data.labels import SCALES
from apcinv.errors import warn
from apcinv.notes import Note, column_named, remedy, warning

_CALENDAR_YEARS = 1500, 2200
_LIFETIME = 130


def warn_of_mistaken_scales(grid: Grid, names: Mapping[str, Hashable]) -> list[Note]:
    """Warn if the ages cannot be ages, and return what was said. `names` are the given columns.

    Any two columns make a grid, so the fit would go through with its effects exchanged.
    """
    if not (text := _mistake(grid, names)):
        return []
    note = warning(text, code="mistaken_scale")
    warn(note, code=note.code)
    return [note]


def _mistake(grid: Grid, names: Mapping[str, Hashable]) -> Note | None:
    age, period, cohort = grid.scales
    if "age" in names:
        other = period if "period" in names else cohort
        return _years_as_ages(grid, other, names) if _is_calendar(age) else None
    if _is_calendar(period) and _is_calendar(cohort) and age.times[-1] <= 0:
        return (
            column_named(names["period"]) + f" is given as the period, but is never later than "
            f"the cohort {names['cohort']!r}, so the ages run from {age.extent}. Exchange "
            + remedy("period")
            + " and "
            + remedy("cohort")
            + "."
        )
    # In a table whose years are only counted from another origin, the ages are not the widest.
    if np.ptp(age.times) <= max(np.ptp(period.times), np.ptp(cohort.times)):
        return None
    for small, other in ((period, cohort), (cohort, period)):
        if _is_lifetime(small) and _is_calendar(other):
            return (
                column_named(names[small.name]) + f" is given as the {small.name}, but runs from "
                f"{small.extent}, so the ages run from {age.extent}. If it holds ages, give it as "
                + remedy("age")
                + ". Otherwise count periods and cohorts from the same year."
            )
    return None


def _years_as_ages(grid: Grid, other: Scale, names: Mapping[str, Hashable]) -> Note | None:
    age = grid.scales[0]
    start = (
        column_named(names["age"]) + f" is given as the age, but runs from {age.extent}, like "
        "calendar years, so each effect would bear the name of another. "
    )
    if _is_lifetime(other):
        return (
            start
            + "Give it as "
            + remedy("period")
            + ", or as "
            + remedy("cohort")
            + f" if it holds years of birth. If {names[other.name]!r} holds ages, give that as "
            + remedy("age")
            + "."
        )
    if not _is_calendar(other):  # both may be counted in days
        return None
    # Of two calendar years, the birth comes first.
    own, theirs = "cohort", "period"
    if age.times[grid.index[0]].mean() > other.times[grid.index[SCALES.index(other.name)]].mean():
        own, theirs = theirs, own
    return (
        start
        + "Give it as "
        + remedy(own)
        + f", and {names[other.name]!r} as "
        + remedy(theirs)
        + "."
    )


def _is_calendar(scale: Scale) -> bool:
    return bool(_CALENDAR_YEARS[0] <= scale.times[0] and scale.times[-1] <= _CALENDAR_YEARS[1])


def _is_lifetime(scale: Scale) -> bool:
    return bool(scale.times[0] >= 0 and scale.times[-1] <= _LIFETIME)

"""Merge ages and periods into coarser groups."""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from apcinv._typing import Floats, Ints
from apcinv.data import groups
from apcinv.data.columns import check_frame, get_column, refuse_rows, to_numbers
from apcinv.data.groups import Limits
from apcinv.data.labels import Span, label_column, parse_label, read_times
from apcinv.data.names import role_of
from apcinv.data.summing import summed_over
from apcinv.errors import APCError, DataError, counted, listing, warn
from apcinv.notes import joined, remedy, warning

MAX_ROWS = 10_000_000
_VALUES = remedy("values", command="--response or --exposure")


class _Merged(NamedTuple):
    """Each row's old and new group (-1 to leave it out), and what each new group is made of."""

    old: Ints
    new: Ints
    labels: pd.Series
    parts: Floats
    notes: list[str]


def regroup(
    data: pd.DataFrame,
    *,
    age_width: int | None = None,
    period_width: int | None = None,
    ages: Limits | None = None,
    periods: Limits | None = None,
    age: Hashable = "age",
    period: Hashable = "period",
    values: Sequence[Hashable] | None = None,
    sum_over: Hashable | None = None,
) -> pd.DataFrame:
    """Sum counts and exposure into coarser groups.

    Columns that tell rows of one cell apart, such as sex or cause, are kept unless named.
    An incomplete first or last group is left out, and a cell that lacks a part becomes
    missing; a warning says so.

    Parameters
    ----------
    data : DataFrame
        Plain whole numbers are the starts of their groups.
    age_width, period_width : int, optional
        The new widths in years. Groups start at the first age or period kept.
    ages, periods : (first, last), optional
        The range to keep, ends included.
    age, period : str
        The time columns.
    values : list of str, optional
        The columns to sum; by default those with usual names, such as deaths and population.
    sum_over : str, optional
        A label to sum over, such as race. Exposure that repeats is counted once.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> import apcinv
    >>> deaths = apcinv.datasets.load("dk_mortality")
    >>> apcinv.regroup(deaths, age_width=5, ages=(15, 79)).head(1)
          sex    age  period  deaths  person_years
    0  female  15-19    1974      60     180243.17
    """
    check_frame(data)
    if len(data) > MAX_ROWS:
        raise DataError(
            f"{len(data):,} rows are over the limit of {MAX_ROWS:,}. Regroup a few strata at a "
            "time."
        )
    if sum_over is not None:
        data = summed_over(data, sum_over)
    merged = {
        name: _merge(get_column(data, name, scale), scale, width, limits)
        for scale, name, width, limits in [
            ("age", age, age_width, ages),
            ("period", period, period_width, periods),
        ]
    }
    notes = [note for each in merged.values() for note in each.notes]
    keep = (merged[age].new >= 0) & (merged[period].new >= 0)
    if not keep.any():
        raise DataError(
            "No rows are left. "
            + joined(notes)
            + " Widen "
            + remedy("ages")
            + " or "
            + remedy("periods")
            + "."
        )
    if age_width is None and period_width is None:
        result = data[keep].reset_index(drop=True)
    else:
        result = _sum(data, keep, merged, values, notes)
    if notes:
        warn(joined(notes))
    result.attrs = data.attrs | {"notes": (*data.attrs.get("notes", ()), *map(warning, notes))}
    return result


def _merge(column: pd.Series, scale: str, width: int | None, limits: Limits | None) -> _Merged:
    if width is not None and not (isinstance(width, Integral) and width > 0):
        raise APCError(
            remedy(f"{scale}_width", width) + " must be a whole number of years, such as 5."
        )
    refuse_rows(column, column.isna().to_numpy(), "is missing", "Remove those rows.")
    codes, spans = _spans(column, scale)
    reach = groups.check_limits(f"{scale}s", limits)
    kept = sorted({span for span in spans if groups.is_within(span, reach)})
    cut = [s for s in spans if s not in kept and groups.overlap(s, Span(*reach))]
    notes: list[str] = (
        [f"Left out {scale} {_names(cut)}, which " + remedy(f"{scale}s") + " cuts."] if cut else []
    )
    if any(map(groups.overlap, kept, kept[1:])):
        raise DataError(f"The {scale} groups overlap: {_names(kept)}. Remove totals first.")
    target = {span: span for span in kept}
    if width is not None and kept:
        target = _targets(kept, scale, width, notes)
    new = sorted(set(target.values()))
    position = {span: i for i, span in enumerate(new)}
    to_new = np.array([position[target[span]] if span in target else -1 for span in spans])
    labels = label_column(new)
    if width is None:  # keep the user's own spelling
        labels = column.groupby(to_new[codes]).first().drop(-1, errors="ignore")
    return _Merged(codes, to_new[codes], labels, np.bincount(to_new[to_new >= 0]), notes)


def _spans(column: pd.Series, scale: str) -> tuple[Ints, list[Span]]:
    times = read_times(column)
    starts, gaps = times.times, np.diff(times.times)
    if times.labels is not None and times.widths is not None:
        lower = starts - times.widths / 2
        spans = [Span(a, a + (w or 1)) for a, w in zip(lower, times.widths, strict=True)]
        if getattr(parse_label(times.labels[-1]), "upper", 0) == math.inf:
            spans[-1] = Span(spans[-1].lower, math.inf)
        return times.codes, spans
    if (starts % 1).any() and len(gaps):
        is_triangles = len(gaps) > 1 and np.allclose(
            gaps[1:] + gaps[:-1], 3 * gaps.min(), atol=1e-3
        )
        width = np.round(gaps.min() * (3 if is_triangles else 1), 2)
        origin = np.round(starts[0] - width / (3 if is_triangles else 2), 2)
        if origin % 1 or width % 1 or not width:
            raise DataError(
                f"Column {column.name!r} has {listing(starts.tolist(), limit=4)}, which are not "
                "the starts or middles of groups of whole years. Round them down first."
            )
        lower = origin + (starts - origin) // width * width
        return times.codes, [Span(start, start + width) for start in lower]
    return times.codes, groups.spans_from_starts(starts.tolist(), may_be_uneven=scale == "age")


def _targets(kept: list[Span], scale: str, width: int, notes: list[str]) -> dict[Span, Span]:
    origin = groups.grid_origin(kept, width)
    if origin is None:
        cut = groups.straddlers(kept, kept[0].lower, width)
        raise DataError(
            remedy(f"{scale}_width", int(width))
            + f" would split {_names(cut)}. Choose a multiple of the present "
            "width, or a range with " + remedy(f"{scale}s") + "."
        )
    starts = [origin + width * groups.bin_of(span.lower, origin, width) for span in kept]
    top = starts[-1] if kept[-1].upper == math.inf else math.inf
    target = {
        span: Span(start, math.inf if start == top else start + width)
        for span, start in zip(kept, starts, strict=True)
    }
    covered: Counter[Span] = Counter()
    for span, wider in target.items():
        covered[wider] += span.width  # type: ignore[assignment]
    for wider in (wider for wider, length in covered.items() if length < wider.width - 1e-6):
        parts = [span for span in kept if target.get(span) == wider]
        place = "last " if parts[-1] == kept[-1] else ""
        notes.append(
            f"Left out the incomplete {place}{scale} group {_names([wider])}: the data have only "
            f"{_names(parts)}."
        )
        target = {span: other for span, other in target.items() if other != wider}
    return target


def _names(spans: Sequence[Span]) -> str:
    return listing([groups.label_of(span) for span in spans])


def _sum(
    data: pd.DataFrame,
    keep: Floats,
    merged: dict[Hashable, _Merged],
    values: Sequence[Hashable] | None,
    notes: list[str],
) -> pd.DataFrame:
    if values is None:
        values = [name for name in data.columns if role_of(name) in ("cases", "exposure")]
    values = [values] if isinstance(values, str) else list(values)
    if not values:
        raise DataError(
            f"Cannot tell which of {listing(data.columns, quote=True)} to sum. Give "
            + _VALUES
            + "."
        )
    sums = pd.DataFrame({name: to_numbers(get_column(data, name, "values")) for name in values})
    others = [name for name in data.columns if name not in [*merged, *values]]
    old_cells = [each.old for each in merged.values()]
    strata = _strata(data[others].reset_index(drop=True), old_cells)
    if lost := [name for name in others if name not in strata and name != "triangle"]:
        notes.append(
            f"Left out the columns {listing(lost, quote=True)}, which vary within the new cells. "
            "Name any that are counts in " + _VALUES + "."
        )
    keys = [data[name].reset_index(drop=True) for name in strata]
    keys += [pd.Series(each.new, name=name) for name, each in merged.items()]
    grouped = sums[keep].groupby([key[keep] for key in keys], observed=True, dropna=False)
    result = grouped.sum().mask(grouped.count().lt(grouped.size(), axis=0)).reset_index()

    first, second = merged.values()
    cell = pd.Series(first.old * (second.old.max() + 1) + second.old)[keep]
    present = cell.groupby(grouped.ngroup()).nunique().to_numpy()
    expected = np.prod([each.parts[result[name]] for name, each in merged.items()], axis=0)
    if "triangle" in others:  # two of the four pairs of means exist
        expected = expected / 2
    result.loc[present < expected, values] = np.nan
    if lacking := int(result[values].isna().any(axis=1).sum()):
        notes.append(
            f"{counted(lacking, 'new cell')} with a missing or absent part became missing."
        )
    for name, each in merged.items():
        result[name] = each.labels.iloc[result[name]].array
    for name in values:
        if data[name].dtype.kind in "iu" and result[name].notna().all():
            result[name] = result[name].astype(np.int64)
    return result[[name for name in data.columns if name in result]]


def _strata(others: pd.DataFrame, cells: list[Ints]) -> list[Hashable]:
    """Columns of labels or codes that are constant, or that tell rows of one cell apart."""
    strata = []
    for name, column in others.items():
        if role_of(name) in ("cohort", "rate") or name == "triangle":
            continue
        levels = column.nunique(dropna=False)
        in_a_cell = column.groupby(cells).nunique(dropna=False).max()
        # Numbers are codes if one cell has most of their values; a further count has few of many.
        is_label = column.dtype.kind not in "iuf" or in_a_cell > levels / 2
        if levels == 1 or (is_label and in_a_cell > 1):
            strata.append(name)
    return strata

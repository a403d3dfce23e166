"""Match a standard population to any age groups."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Floats, Ints
from apcinv.core.scale import Scale
from apcinv.data.columns import refuse_rows, to_numbers
from apcinv.data.groups import contains, label_of, overlap, spans_from_starts
from apcinv.data.labels import Span, parse_label, read_times
from apcinv.data.names import is_total, is_unknown
from apcinv.errors import APCError, DataError, check_choice, listing
from apcinv.notes import Note
from apcinv.standardising.populations import STANDARDS

Standard: TypeAlias = str | Mapping[Any, float] | pd.Series
_OLDEST = 85  # where the usual 18 groups end in an open one
_MAX_GROUPS = 1000


class Matched(NamedTuple):
    """Each age's share of the standard. Ages within one of its groups have the same `block`."""

    shares: Floats
    blocks: Ints
    ages: str
    notes: list[Note]


def age_spans(ages: Scale) -> list[Span]:
    """The years that each group covers. Plain numbers are starts, unless they are mid-points."""
    if ages.widths is not None and ages.widths.any():
        ends = np.round([ages.times - ages.widths / 2, ages.times + ages.widths / 2], 9)
        last = parse_label(ages.labels[-1])
        if last is not None and math.isinf(last.upper):
            ends[1, -1] = math.inf
        return [Span(*pair) for pair in ends.T.tolist()]
    spans = spans_from_starts(ages.times.tolist(), may_be_uneven=ages.step is None)
    width, shift = spans[0].width, 0.0
    if (ages.times % 1 == 0.5).all() and width % 2 == 1:
        shift = width / 2
    elif width == 5 and (ages.times % 5 == 2).all():
        shift = 2
    return [Span(span.lower - shift, span.upper - shift) for span in spans]


def match_standard(
    standard: Standard, ages: Scale, sizes: Floats, *, is_cut: bool = False
) -> Matched:
    """Share the standard's weights among the ages, so that they sum to one.

    A closed group of the standard is spread evenly over its years. An open one has no years to
    count, so it goes by `sizes`, the population of each age. `is_cut` says that the user chose
    where the ages end.
    """
    spans = age_spans(ages)
    notes: list[str] = []
    if max(len(spans), len(standard) if hasattr(standard, "__len__") else 0) > _MAX_GROUPS:
        raise DataError(f"There are over {_MAX_GROUPS:,} ages. Group them with apcinv.regroup.")
    if isinstance(standard, str):
        check_choice("standard", standard, STANDARDS)
        title, starts, numbers = STANDARDS[standard]
        groups = [Span(*pair) for pair in pairwise((*starts, math.inf))]
        weights = np.array(numbers, dtype=float)
        # Data for all ages often stop short of the standard's end, and "85" is often 85+.
        is_all = spans[0].lower == 0 or (ages.given_labels is None and spans[-1].width > 1)
        if is_all and spans[-1].lower >= _OLDEST and not is_cut:
            top = max(i for i, start in enumerate(starts) if start <= spans[-1].lower)
            groups = [*groups[:top], Span(starts[top], math.inf)]
            weights = np.append(weights[:top], weights[top:].sum())
    else:
        title = "the weights given"
        groups, weights = _custom_standard(standard, spans, notes)

    lower, upper = np.array([(span.lower, span.upper) for span in spans]).T
    parts, covered = np.zeros((len(spans), len(groups))), np.zeros(len(spans))
    for g, group in enumerate(groups):
        years = (np.minimum(upper, group.upper) - np.maximum(lower, group.lower)).clip(0)
        covered += years
        if math.isfinite(group.upper):
            parts[:, g] = years / group.width
        elif years.any():
            inside = np.divide(years, upper - lower, out=np.ones(len(spans)), where=years < np.inf)
            people = inside * sizes if inside @ sizes > 0 else inside
            parts[:, g] = people / people.sum()
            if math.isfinite(upper[-1]):
                held = _extent([s for s, n in zip(spans, years, strict=True) if n])
                notes.append(f"Ages {held} take the standard's whole weight for {label_of(group)}.")
    lacking = np.where(np.isinf(upper), covered == 0, covered < upper - lower - 1e-6)
    totals = parts @ weights
    if lacking.any() or not totals.any():
        named = listing([ages.labels[i] for i in np.flatnonzero(lacking)]) or ages.extent
        raise DataError(
            f"The weights lack the ages {named}. Give one for each group, "
            "and write an open group like '85+'."
        )

    extent = _extent(spans)
    said = [f"Ages {extent} are standardised to {title}."]
    if ages.given_labels is None and spans[0].width != 1:
        said.append(f"The age {ages.labels[0]} is read as {label_of(spans[0])}, and so on.")
    unused = 1 - parts.sum(axis=0)
    if (left := unused @ weights / weights.sum()) > 1e-9:
        out = [group for group, rest in zip(groups, unused, strict=True) if rest > 1 - 1e-9]
        cut = [group for group, rest in zip(groups, unused, strict=True) if 1e-9 < rest < 1 - 1e-9]
        names = ([_extent(out)] if out else []) + [f"part of {label_of(group)}" for group in cut]
        said.append(
            f"The standard's ages {', '.join(names)} ({100 * left:.3g}% of it) are left out, "
            "so this is not a rate for all its ages."
        )
    homes = [
        next((g for g, group in enumerate(groups) if contains(group, span)), len(groups) + i)
        for i, span in enumerate(spans)
    ]
    blocks = pd.factorize(np.array(homes))[0]
    return Matched(totals / totals.sum(), blocks, extent, [*map(Note, said + notes)])


def _custom_standard(given: Any, spans: list[Span], notes: list[str]) -> tuple[list[Span], Floats]:
    """The groups and weights of a user's standard."""
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise APCError(
            f"Name a standard ({listing(STANDARDS, quote=True)}), or give the weights by age, as a "
            "Series or a dict: {'30-34': 6000, ...}."
        )
    series = pd.Series(given, name="weights")
    is_other = np.array([is_total(key) or is_unknown(key) for key in series.index])
    if is_other.any() and not is_other.all():
        notes.append(f"The weight for {listing(series.index[is_other], quote=True)} is left out.")
        series = series[~is_other]
    values = to_numbers(series)
    refuse_rows(series, ~(values >= 0), "is negative or missing", "Correct those weights.")
    keys = pd.Series(series.index.tolist(), name="the ages of the weights")
    refuse_rows(keys, keys.isna().to_numpy(), "is missing", "Give each weight an age.")
    column = read_times(keys)
    weights, times = np.bincount(column.codes, values), column.times.tolist()
    if column.labels is not None:
        groups = age_spans(Scale("age", column.times, column.labels, column.widths))
        refuse_overlaps(groups, "The weights'")
        return groups, weights
    homes = [next((s for s in spans if s.lower <= t < s.upper), None) for t in times]
    if set(homes) >= set(spans):  # each number names the group that holds it
        step = min(np.diff(times), default=1.0)
        held = [
            home or Span(t, min([t + step, *(s.lower for s in spans if s.lower > t)]))
            for home, t in zip(homes, times, strict=True)
        ]
        groups = sorted(set(held))
        return groups, np.bincount([groups.index(h) for h in held], weights)
    step_or_none = None if times[:3] == [0, 1, 5] else 1.0  # otherwise a wide step is a hole
    return age_spans(Scale("age", column.times, step=step_or_none)), weights


def refuse_overlaps(spans: Sequence[Span], whose: str) -> None:
    for first, second in pairwise(sorted(spans)):
        if overlap(first, second):
            raise DataError(
                f"{whose} groups {label_of(first)} and {label_of(second)} overlap. "
                "Keep one set of groups."
            )


def _extent(spans: Sequence[Span]) -> str:
    """Write groups as runs: '0-29, 85+'."""
    runs = [spans[0]]
    for span in spans[1:]:
        if span.lower <= runs[-1].upper + 1e-6:
            runs[-1] = Span(runs[-1].lower, span.upper)
        else:
            runs.append(span)
    return listing([label_of(run) for run in runs])

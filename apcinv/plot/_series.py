"""Split views into the series that a figure draws."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Floats
from apcinv._utils.records import record_of
from apcinv.errors import APCError
from apcinv.plot._style import SHARED
from apcinv.presenting.effects import Effects, View
from apcinv.presenting.sample_names import difference_name, sample_names
from apcinv.results.coverage import Coverage
from apcinv.samples.split import sample_title

MAX_SAMPLES = 200
MAX_WITH_LIMITS = 4  # in one panel, before their bands hide each other
MAX_NAMED = 12  # in one key
THE_MEAN = "the mean"
_UNSEEN = 0.01  # of a band's width


class Trace(NamedTuple):
    """The rows of one sample, or of one comparison of samples, in one view.

    A sample's comparison with the mean, or with a reference sample, has that sample's name and
    style. The difference of two samples has its own.
    """

    name: str
    number: int  # of its style
    frame: pd.DataFrame
    view: View
    against: str | None = None  # what a comparison is with; empty for a difference of two
    parts: Sequence["Trace"] = ()  # the samples' own traces, if this one stands for several
    place: int | None = None  # among the fit's members, if this is one sample's own

    def of(self, effect: str) -> tuple[Floats, Floats, Floats]:
        """An effect's times, estimates and (lower, upper), in order of time."""
        rows = np.flatnonzero(self.frame["effect"].to_numpy() == effect)
        times, values, lower, upper = (
            self.frame[name].to_numpy()[rows] for name in ("time", "estimate", "lower", "upper")
        )
        order = np.argsort(times, kind="stable")
        return times[order], values[order], np.array([lower[order], upper[order]])

    def observed(self, axis: int) -> Floats:
        """The times at which the sample has rows."""
        fit = self.view.fit
        if self.parts and self.number != SHARED:
            return np.unique(np.concatenate([each.observed(axis) for each in self.parts]))
        if self.place is None:
            return fit.space.grid.scales[axis].times
        return _observed(fit, self.place, axis)


def _observed(fit: Coverage, place: int, axis: int) -> Floats:
    rows = fit.observations.samples.rows[fit.members[place]]
    return fit.space.grid.scales[axis].times[np.unique(fit.observations.grid.index[axis][rows])]


def named(given: Any) -> tuple[list[Any], list[str] | None]:
    """One fit or view, or a list or a dict of them, as a list and any names."""
    if isinstance(given, Mapping | list | tuple) and not given:
        raise APCError(f"The {type(given).__name__} is empty. Give at least one fit to draw.")
    if isinstance(given, Mapping):
        return list(given.values()), [str(name) for name in given]
    return (list(given) if isinstance(given, list | tuple) else [given]), None


def split_series(
    views: Sequence[Effects],
    names: Sequence[str] | None,
    labels: Sequence[str] | None,
    **frame_options: Any,
) -> list[Trace]:
    """`names` are the views' own, which `labels` replace."""
    titles = [sample_names(record_of(view).fit) for view in views]
    if (count := sum(map(len, titles))) > MAX_SAMPLES:
        raise APCError(
            f"A figure has room for {MAX_SAMPLES} samples or fits, not {count:,}. "
            "Draw some of them, as a list of views of fit.sample(name)."
        )
    series: list[Trace] = []
    numbers = style_numbers([record_of(view).fit for view in views])
    first, spare = 0, max(*numbers, *(len(record_of(v).fit.whole.members) - 1 for v in views)) + 1
    for view, (prefix, shown) in zip(views, _names(titles, names, labels), strict=True):
        frame, record = view.to_frame(**frame_options), record_of(view)
        own = record.fit.titles
        full = [", ".join(filter(None, [prefix, name])) for name in shown]
        for title, rows in frame.groupby(frame["sample"].map(sample_title), sort=False):
            place, base = record.comparisons.get(title, (0, 1))
            if title in own:
                place, against = own.index(title), None
                rows = _without_gaps(rows, record, [place])
            elif base is None:
                against, rows = THE_MEAN, _without_gaps(rows, record, range(len(own)))
            elif len(own) > 2 or title != f"{own[place]} - {own[base]}":
                against, rows = shown[base], _without_gaps(rows, record, [place, base])
            else:  # the difference of two samples
                pair = difference_name([shown[place], shown[base]])
                name = ", ".join(filter(None, [prefix, pair]))
                series.append(Trace(name, spare, _without_gaps(rows, record, [0, 1]), record, ""))
                spare += 1
                continue
            series.append(
                Trace(full[place], numbers[first + place], rows, record, against, place=place)
            )
        first += len(own)
    return series


def style_numbers(fits: Sequence[Coverage]) -> list[int]:
    """A sample has the style of its place in the model, unless two fits would then look alike."""
    members = [member for fit in fits for member in fit.members]
    return members if len(set(members)) == len(members) else list(range(len(members)))


def drawn_once(traces: list[Trace], effect: str) -> list[Trace]:
    """One trace for all the samples of a view, or for each group of them, whose curves coincide."""
    view = traces[0].view
    is_one_view = all(each.view is view and each.against is None for each in traces)
    if not is_one_view or not 1 < len(traces) == len(view.fit.members) or view.drawn_as == "list":
        return traces
    if (frame := _one_curve(traces, effect)) is not None:
        return [Trace("All samples", SHARED, frame, view, parts=traces)]
    samples = view.fit.observations.samples
    places, first = range(len(samples.columns)), len(view.fit.whole.members)
    for kept in (own for size in places[1:] for own in combinations(places, size)):
        groups: dict[str, list[Trace]] = {}
        for name, each in zip(_group_names(view.fit, kept), traces, strict=True):
            groups.setdefault(name, []).append(each)
        merged = _by_group(groups, effect, first) if len(groups) < len(traces) else []
        if merged:
            return merged
        first += len(groups)  # each group has a style that no sample has
    return traces


def _group_names(fit: Coverage, kept: Sequence[int]) -> list[str]:
    """Each member's values in these sample columns."""
    samples = fit.observations.samples
    columns = [[f"{samples.columns[p]} = {value}" for value in samples.values(p)] for p in kept]
    return [", ".join(values[member] for values in columns) for member in fit.members]


def grouped_like(own: list[Trace], compared: list[Trace], effect: str) -> list[Trace]:
    """The differences, once for each group of samples that is drawn once."""
    if not any(each.parts and each.number != SHARED for each in own):
        return compared
    merged = []
    for group in own:
        if parts := [c for c in compared if c.number in {each.number for each in group.parts}]:
            if (frame := _one_curve(parts, effect)) is None:
                return compared
            merged.append(group._replace(frame=frame, against=parts[0].against, parts=parts))
    return merged


def _by_group(groups: dict[str, list[Trace]], effect: str, first: int) -> list[Trace]:
    """A trace for each group, or none if the curves differ within any."""
    merged = []
    for number, (name, parts) in enumerate(groups.items(), first):
        if (frame := _one_curve(parts, effect)) is None:
            return []
        merged.append(Trace(name, number, frame, parts[0].view, parts=parts))
    return merged


def _one_curve(traces: list[Trace], effect: str) -> pd.DataFrame | None:
    """The rows of these traces as one, if their curves and limits coincide."""
    view = traces[0].view
    if len(traces) == 1:
        return traces[0].frame
    frame = pd.concat((each.frame for each in traces), ignore_index=True)
    rows = frame.loc[frame["effect"] == effect].set_index("time")[["estimate", "lower", "upper"]]
    by_time, sizes = rows.groupby("time"), rows.abs().to_numpy()
    least = 1e-7 * sizes[np.isfinite(sizes)].max(initial=1e-5)
    gaps = by_time.max() - by_time.min()
    if view.fit.is_smoothed and view.drawn_as != "ranges":
        # A departure that is smoothed away leaves a trace, and each sample its own limits.
        gaps = gaps[["estimate"]] - _UNSEEN * (rows["upper"] - rows["lower"]).median()
    if (gaps > least).to_numpy().any():
        return None
    # Curves that meet only where a convention pins them, or nowhere, are not one curve.
    is_telling = rows["upper"] - rows["lower"] > least
    if not is_telling.any():  # a series has no limits
        is_telling = (rows["estimate"] - rows["estimate"].iloc[0]).abs() > least
    if is_telling.any() and not rows.index[is_telling].duplicated().any():
        return None
    frame = frame.sort_values("estimate", kind="stable").drop_duplicates(["effect", "time"])
    is_own = (frame["effect"] == effect).to_numpy()
    for limit, widest in {"lower": by_time["lower"].min(), "upper": by_time["upper"].max()}.items():
        frame.loc[is_own, limit] = frame.loc[is_own, "time"].map(widest).to_numpy()
    return frame


def _without_gaps(rows: pd.DataFrame, view: View, places: Sequence[int]) -> pd.DataFrame:
    """Drop the blanks at other samples' waves, which would break this sample's line into dots."""
    fit, is_gap = view.fit, np.zeros(len(rows), dtype=bool)
    is_blank = rows[["estimate", "lower", "upper"]].isna().all(axis=1).to_numpy()
    for effect in rows.loc[is_blank, "effect"].unique():
        if (axis := view.meanings[effect].axis) is not None:
            times = fit.space.grid.scales[axis].times
            for place in places:
                unseen = np.setdiff1d(times, _observed(fit, place, axis))
                is_unseen = rows["time"].isin(unseen) & (rows["effect"] == effect)
                is_gap |= is_blank & is_unseen.to_numpy()
    return rows[~is_gap]


def _names(
    titles: list[list[str]], names: Sequence[str] | None, labels: Sequence[str] | None
) -> list[tuple[str, list[str]]]:
    """Each view's name, and those of its samples."""
    if labels is None:
        numbered = [f"fit {n + 1}" for n in range(len(titles))] if len(titles) > 1 else [""]
        return list(zip(names or numbered, titles, strict=True))
    if isinstance(labels, Mapping | set) or not np.iterable(labels):
        raise APCError(f"labels={labels!r} must be a list of names, in the order of the views.")
    given = [labels] if isinstance(labels, str) else [str(label) for label in labels]
    if len(given) == len(titles):  # a label for a view of one sample is its whole name
        return [(n, own if len(own) > 1 else [""]) for n, own in zip(given, titles, strict=True)]
    if len(titles) == 1 and len(given) == len(titles[0]):
        return [("", given)]
    wanted = (
        f"{len(titles)} views" if len(titles) > 1 else f"one view of {len(titles[0])} sample(s)"
    )
    raise APCError(f"There are {len(given)} labels for {wanted}. Give one each.")

"""Arrange the curves of several samples: over each other, or as small multiples."""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from apcinv._typing import Floats
from apcinv.errors import APCError
from apcinv.plot import _curves as curves
from apcinv.plot._key import Entry, series_entries
from apcinv.plot._layout import MAX_PANELS, GivenAxes, Sheet, sheet
from apcinv.plot._panels import Panel
from apcinv.plot._series import MAX_NAMED, MAX_WITH_LIMITS
from apcinv.plot._style import label
from apcinv.plot._words import evenly_wrapped, wrapped

_MAX_COLUMNS, _MAX_ROWS = 6, 10


class Drawn(NamedTuple):
    """A figure that still lacks its key and its notes."""

    sheet: Sheet
    entries: list[Entry]
    notes: Sequence[str] = ()


def overlaid(panels: list[Panel], ax: GivenAxes, limits: str, at_zero: bool) -> Drawn:
    """A panel for each effect, with every sample in it."""
    own = sum(not panel.is_difference for panel in panels) or len(panels)
    columns = len(panels) if len(panels) <= 3 else 2 if own in (2, 4) else 3
    size = {1: (4.6, 3.0), 2: (3.6, 2.6), 3: (2.5, 2.2)}[columns]
    page = sheet(len(panels), ax, columns=columns, size=size)
    count = max(len(panel.series) for panel in panels)
    has_limits = count <= MAX_WITH_LIMITS
    for own_ax, panel in zip(page.axes, panels, strict=True):
        own_ax.set_yscale("log" if panel.is_log else "linear")
        if has_limits:
            curves.draw_series(own_ax, panel, panel.series, at_zero)
        elif count <= MAX_NAMED:
            curves.draw_lines(own_ax, panel)
        else:
            curves.draw_crowd(own_ax, panel)
        if page.is_new and columns == 3:
            own_ax.locator_params(axis="x", nbins=4)
        title = wrapped(panel.title, 26 if columns == 3 else 40)
        unit = evenly_wrapped(panel.unit, 20 if len(panels) > 9 else 24 if columns == 3 else 30)
        label(own_ax, wrapped(panel.along, 28), unit, title)
    is_bounds = panels[0].view.drawn_as == "ranges"
    for own_ax, panel in zip(page.axes, panels, strict=True):
        curves.settle(own_ax, panel)
        if is_bounds and has_limits:
            curves.hatch_bounds(own_ax, panel, panel.series)

    names = [(each.number, each.name) for panel in panels for each in panel.series]
    is_marked = any(line.get_marker() not in ("", "None") for a in page.axes for line in a.lines)
    entries = series_entries(names, **({} if is_marked else {"marker": ""}))
    if has_limits:
        return Drawn(page, entries + curves.limit_entries(panels, limits, at_zero))
    if at_zero:
        raise APCError(
            f"An overlay of {count} samples has no bands to centre on zero. Leave out bands=, "
            "or choose one effect with panels= and give layout='separate'."
        )
    if count > MAX_NAMED:
        entries = [(Line2D([], [], **curves.CROWD), f"Each of the {count} samples")]
    note = "Each sample has two lines, its bounds." if is_bounds else "Limits are not drawn."
    return Drawn(page, entries, [note])


def fits_separately(panels: Sequence[Panel]) -> bool:
    """Whether a page holds a panel for each sample and effect."""
    count = len(_owners(panels))
    columns = len(panels) * ceil(count / _MAX_ROWS)
    return count * len(panels) <= MAX_PANELS and columns <= _MAX_COLUMNS


def separate(panels: list[Panel], ax: GivenAxes, limits: str, at_zero: bool) -> Drawn:
    """A panel for each sample and effect. An effect has one scale in all its panels."""
    owners, width = _owners(panels), len(panels)
    if ax is None and not fits_separately(panels):
        raise APCError(
            f"{len(owners)} samples by {width} effect(s) do not fit a page of {_MAX_ROWS} rows by "
            f"{_MAX_COLUMNS} panels. Choose fewer effects with panels=, or use layout='overlay'."
        )
    columns = width * ceil(len(owners) / _MAX_ROWS) if width > 1 else None
    size = (2.5, 1.7) if width == 1 else (7.2 / width, 1.3)
    page = sheet(len(owners) * width, ax, columns=columns, size=size)
    reach = {(panel.effect, panel.is_difference): _reach(panel, at_zero) for panel in panels}
    cells = [(number, panel) for number in owners for panel in panels]
    for own_ax, (number, panel) in zip(page.axes, cells, strict=True):
        own_ax.set_yscale("log" if panel.is_log else "linear")
        own = [each._replace(number=0) for each in panel.series if each.number == number]
        curves.draw_series(own_ax, panel, own, at_zero)
        for line in own_ax.lines:
            line.set_markersize(min(line.get_markersize(), 1.8 if page.columns > 3 else 2.5))
        curves.make_room(own_ax, reach[panel.effect, panel.is_difference])
    for place, (own_ax, (number, panel)) in enumerate(zip(page.axes, cells, strict=True)):
        curves.settle(own_ax, panel, is_low=not at_zero)
        if panel.view.drawn_as == "ranges":
            own = [each._replace(number=0) for each in panel.series if each.number == number]
            curves.hatch_bounds(own_ax, panel, own)
        if all(each.number != number for each in panel.series):
            said = "Reference" if panel.series[0].against else "Does not apply"
            own_ax.text(0.5, 0.5, said, transform=own_ax.transAxes, ha="center", size=7)
        if page.is_new:
            _label_small(page, place, panel, owners[number], width)
        else:
            title = ": ".join(filter(None, [owners[number], panel.title]))
            label(own_ax, *(wrapped(w, 28) for w in (panel.along, panel.unit, title)))
    return Drawn(page, curves.limit_entries(panels, limits, at_zero))


def _reach(panel: Panel, at_zero: bool) -> Floats:
    """Every point that any sample draws, as rows of (x, y)."""
    points = []
    for each in panel.series:
        times, values, band = each.of(panel.effect)
        heights = np.vstack([values, band - values if at_zero else band])
        points.append(np.column_stack([np.tile(times, 3), heights.ravel()]))
    return np.vstack(points)


def _owners(panels: Sequence[Panel]) -> dict[int, str]:
    return dict(sorted((each.number, each.name) for panel in panels for each in panel.series))


def _label_small(page: Sheet, place: int, panel: Panel, name: str, width: int) -> None:
    """Say each thing once: the effect at the top, the time at the foot, a sample at its start."""
    ax: Axes = page.axes[place]
    size = 7 if page.columns > 3 else 8.5
    letters = int(
        (page.figure.get_figwidth() / page.columns - 0.15) * 104 / size
    )  # across one panel
    unit = panel.unit[:1].lower() + panel.unit[1:]
    if place % width == 0:
        ax.set_title(wrapped(name, letters * width), loc="left", size=size, pad=3, weight="bold")
    if place + page.columns >= len(page.axes):
        ax.set_xlabel(wrapped(panel.along, letters), size=size)
    else:
        ax.tick_params(labelbottom=False)
    if width == 1:
        ax.tick_params(labelleft=place % page.columns == 0)
        if place == 0:
            heading = f"{panel.title} ({unit})".replace("\n", " ")
            page.figure.supylabel(wrapped(heading, int(12 * page.figure.get_figheight())), size=9)
    elif place < page.columns:
        heading = wrapped(f"{panel.title}\n({unit})", letters)
        above = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "bottom"}
        ax.annotate(heading, (0.5, 1), (0, 2 * size), ha="center", size=size, **above)

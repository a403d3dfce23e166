"""What surrounds the panels of a figure of the data: titles, group labels, keys and notes."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from apcinv._typing import Floats
from apcinv.core.scale import Scale
from apcinv.errors import APCError
from apcinv.fitting.coverage import Coverage
from apcinv.plot._layout import MAX_PANELS, GivenAxes, Sheet, choose_panels, sheet
from apcinv.plot._style import log_ticks, text
from apcinv.samples.split import sample_title

MOST_ROWS = 6  # samples that each get a whole row of panels
NO_ZEROS = "Observed zeros are left out, since the axis is logarithmic."
_LETTER = 0.58 / 72  # inches, for each point of a font's size


def choose_samples(panels: str | Sequence[str] | None, coverage: Coverage) -> list[int]:
    """The places, among the fit's samples, of those that `panels=` names."""
    titles = coverage.titles
    if panels is None:
        return list(range(len(titles)))
    if titles == [""]:
        raise APCError("panels= chooses samples here, and this model has none. Leave it out.")
    return [titles.index(title) for title in choose_panels(as_titles(panels), titles)]


def as_titles(names: Any) -> list[str]:
    """Samples may be named as in the data: by numbers, or by tuples in a list."""
    is_many = np.iterable(names) and not isinstance(names, str)
    return [sample_title(name) for name in (names if is_many else [names])]


def sample_sheet(
    samples: int, each: int, ax: GivenAxes, size: tuple[float, float], **options: Any
) -> Sheet:
    """`each` panels for every sample, side by side, so that a column holds one kind of panel."""
    count, columns = samples * each, None
    if ax is None and count > MAX_PANELS:
        raise APCError(
            f"A page has room for {MAX_PANELS} panels, and {samples} samples with {each} each need "
            f"{count}. Draw fewer: choose with panels=, or take a part of the data."
        )
    if samples > 1 and 1 < each <= 6:
        columns = each * (1 if samples <= 10 else 6 // each)
    return sheet(count, ax, columns=columns, size=size, **options)


def name_panels(page: Sheet, xs: Sequence[str], ys: Sequence[str], titles: Sequence[str]) -> None:
    """Label the panels. In our own grid, a label that a neighbour already has is left off."""
    columns, count = page.columns, len(page.axes)
    size = 7.5 if page.is_new and (columns > 3 or count > 9) else 9
    is_one_y = page.is_new and len(set(ys)) == 1 and count > columns
    if is_one_y:
        page.figure.supylabel(text(ys[0]), fontsize=9)
    for place, (ax, x, y, title) in enumerate(zip(page.axes, xs, ys, titles, strict=True)):
        width, height = _room(page, ax)
        is_lowest = place // columns == (count - 1) // columns
        has_x = not page.is_new or is_lowest or len(set(xs[place % columns :: columns])) > 1
        has_y = not page.is_new or not (is_one_y or (place % columns and ys[place - 1] == y))
        ax.set_xlabel(_wrap(x, width, size) if has_x else "", fontsize=size)
        ax.set_ylabel(_wrap(y, height, size) if has_y else "", fontsize=size)
        ax.set_title(_wrap(title, width, size), fontsize=size + 0.5, loc="left", pad=3)


def add_key(page: Sheet, handles: Sequence[Any], names: Sequence[str], columns: int = 4) -> None:
    """Name lines and shades: above our own grid, or under the first of the user's axes."""
    if not handles:
        return
    blanks = ["."] * len(names)  # matplotlib hides a name with a leading underscore
    if page.is_new:
        place = {"loc": "outside upper center", "ncols": columns, "frameon": False}
        box = page.figure.legend(handles, blanks, fontsize=8, columnspacing=1.4, **place)
        room = page.figure.get_figwidth() / min(columns, len(names)) + 0.6
    else:
        ax = page.axes[0]
        room = _room(page, ax)[0]
        below = ax.transAxes + ScaledTranslation(0, -0.5, page.figure.dpi_scale_trans)
        place = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": below}
        place |= {"ncols": max(int(room / 1.4), 1), "frameon": False, "borderaxespad": 0}
        box = ax.legend(handles, blanks, fontsize=7, columnspacing=1, **place)
    for item, name in zip(box.get_texts(), names, strict=True):
        item.set_text(_wrap(name, max(room, 1.5), 8))


def add_note(page: Sheet, note: str) -> None:
    """Say how the figure was made: at its foot, or under the first of the user's axes."""
    if note and page.is_new:
        words = _wrap(note, 0.98 * page.figure.get_figwidth(), 7.5, most=8)
        page.figure.supxlabel(words, x=0.01, ha="left", fontsize=7.5, color="0.25")
    elif note:
        ax = page.axes[0]
        ax.annotate(
            _wrap(note, _room(page, ax)[0], 6.5, most=12),
            (0, 0),
            xycoords=("axes fraction", ax.get_legend() or ax.xaxis.label),
            xytext=(0, -4),
            textcoords="offset points",
            va="top",
            fontsize=6.5,
            color="0.25",
        )


def name_groups(axis: Any, *scales: Scale) -> None:
    """Put the groups' own labels on an axis, if they have any: as many as there is room for."""
    if scales[0].given_labels:
        times = np.concatenate([scale.times for scale in scales])
        labels = [label for scale in scales for label in scale.labels]
        names = dict(zip(times.tolist(), map(text, labels), strict=True))
        axis.set_major_locator(_Thinned(times, max(map(len, labels))))
        axis.set_major_formatter(lambda time, _: names.get(time, ""))


def tick_logs(page: Sheet) -> None:
    """Label the logarithmic axes, once all is drawn. Small panels get only powers of ten."""
    for ax in page.axes:
        for axis, inches in zip((ax.xaxis, ax.yaxis), _room(page, ax), strict=True):
            if axis.get_scale() == "log":
                log_ticks(axis)
                low, high = np.log10(axis.get_view_interval())
                room = inches / (0.6 if axis is ax.xaxis else 0.2)
                if np.floor(high) > np.ceil(low) and 3 * (high - low) > room:
                    axis.set_major_locator(ticker.LogLocator(numticks=max(int(room), 2) + 1))


class _Thinned(ticker.Locator):
    """Ticks at groups, chosen when the axis is drawn and its length is known."""

    def __init__(self, times: Floats, letters: int) -> None:
        self.times, self.letters = times, letters

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        box, is_across = axis.axes.bbox, axis.axis_name == "x"
        inches = (box.width if is_across else box.height) / axis.figure.dpi
        size = axis.get_major_ticks(1)[0].label1.get_fontsize()
        needed = size * ((self.letters + 2) * _LETTER if is_across else 1.7 / 72)
        low, high = sorted(axis.get_view_interval())
        ticks: list[float] = []
        for time in self.times[(self.times >= low) & (self.times <= high)].tolist():
            if not ticks or (time - ticks[-1]) / (high - low) * inches >= needed:
                ticks.append(time)
        return ticks


def _room(page: Sheet, ax: Axes) -> tuple[float, float]:
    """About how wide and tall a panel will be, in inches."""
    if not page.is_new:
        return ax.bbox.width / page.figure.dpi, ax.bbox.height / page.figure.dpi
    width, height = page.figure.get_size_inches()
    rows = -(-len(page.axes) // page.columns)
    is_shared = ax.get_shared_y_axes().joined(page.axes[0], page.axes[-1])
    ticks = 0.4 if is_shared else 0.4 * page.columns
    return (width - 0.5 - ticks) / page.columns - 0.05, (height - 0.7) / rows


def _wrap(words: str, inches: float, size: float, most: int = 3) -> str:
    letters = max(int(inches / (size * _LETTER)), 8)
    if len(lines := textwrap.wrap(words, letters, break_on_hyphens=False)) > most:
        lines = [*lines[: most - 1], "…" + words[1 - letters :]]  # the end may tell names apart
    return text("\n".join(lines))

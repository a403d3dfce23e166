"""The key over a figure, and the notes under it."""

import textwrap
from collections.abc import Iterable, Sequence
from math import ceil
from typing import Any

from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from apcinv.plot._furniture import add_note
from apcinv.plot._layout import PAGE_HEIGHT, Sheet
from apcinv.plot._style import BAND_ALPHA, series_style, text

Entry = tuple[Artist, str]

_LETTER, _LINE, _HANDLE = 0.066, 0.17, 0.65  # inches, in the key's type


def series_entries(names: Iterable[tuple[int, str]], **look: Any) -> list[Entry]:
    """An entry for each style number that has a name."""
    named = sorted(dict(names).items())
    return [(Line2D([], [], **series_style(n) | look), name) for n, name in named if name]


def band_entry(limits: str) -> Entry:
    return Patch(color="black", alpha=BAND_ALPHA, linewidth=0), f"{limits} band"


def bar_entry(limits: str, marker: str) -> Entry:
    look = {"color": "black", "linestyle": "", "markersize": 11, "markeredgewidth": 0.8}
    return Line2D([], [], marker=marker, **look), f"{limits} limits"


def finish(sheet: Sheet, entries: Sequence[Entry], notes: Sequence[str]) -> None:
    """Add the key and the notes. In the user's figure the key goes in the first panel.

    The notes are left out there, since the user's caption takes their place.
    """
    figure, handles = sheet.figure, [handle for handle, _ in entries]
    width, height = figure.get_size_inches()
    names = [textwrap.fill(name, 48 if sheet.is_new else 28) for _, name in entries]
    if entries:
        blanks, look = ["."] * len(names), {"edgecolor": "none", "handlelength": 2.8}
        if sheet.is_new:
            columns = _key_columns(names, width)
            place = {"loc": "outside upper center", "ncols": columns, "columnspacing": 1.4}
            key = figure.legend(handles, blanks, fontsize=8, **place, **look)
            height += _LINE * (ceil(len(names) / columns) - 1)
        else:
            key = sheet.axes[0].legend(handles, blanks, fontsize=7, **look)
        for item, name in zip(key.get_texts(), names, strict=True):  # keeps a leading underscore
            item.set_text(text(name))
    if sheet.is_new:
        add_note(sheet, " ".join(dict.fromkeys(notes)))
        height += 0.8 * _LINE * len(figure.get_supxlabel().splitlines())
        figure.set_figheight(min(height, PAGE_HEIGHT))


def _key_columns(names: Sequence[str], width: float) -> int:
    """The fewest columns that give the fewest rows within the figure's width."""
    widths = [_HANDLE + _LETTER * max(map(len, name.split("\n"))) for name in names]
    if sum(widths) <= width:
        return len(names)
    most = max(1, int(width / max(widths)))
    return ceil(len(names) / ceil(len(names) / most))

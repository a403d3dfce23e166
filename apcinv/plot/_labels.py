"""The titles of panels and the labels of their axes."""

from collections.abc import Sequence
from itertools import product

from matplotlib.axes import Axes

from apcinv.plot._page import Sheet
from apcinv.plot._text import wrapped

_MOST_LINES = 3


def name_panels(
    page: Sheet,
    xs: Sequence[str],
    ys: Sequence[str],
    headings: Sequence[str],
    samples: Sequence[str] = ("",),
) -> None:
    """Label each kind of panel, for each sample in turn. Our own grid says a thing once."""
    each, columns, count = len(xs), page.columns, len(page.axes)
    size = 7.5 if page.is_new and (columns > 3 or count > 9) else 9
    is_table = page.is_new and len(samples) > 1 and columns % each == 0
    if is_table and (each == 1 or len(set(ys)) > 1):
        both = [f"{heading}\n{y}".strip() for heading, y in zip(headings, ys, strict=True)]
        ys, headings = (both, [""]) if each == 1 else ([""] * each, both)
    if page.is_new and len(set(ys)) == 1 and ys[0] and count > columns:
        page.figure.supylabel(wrapped(ys[0], page.figure.get_figheight(), 9), fontsize=9)
        ys = [""] * each
    across, up = [*xs] * len(samples), [*ys] * len(samples)
    for place, (sample, heading) in enumerate(product(samples, headings)):
        ax, x, y = page.axes[place], across[place], up[place]
        width, height = page.room(ax)
        if page.is_new and place + columns < count and {*across[place % columns :: columns]} == {x}:
            x = ""
        if page.is_new and place % columns and up[place - 1] == y:
            y = ""
        ax.set_xlabel(wrapped(x, width, size, _MOST_LINES), fontsize=size)
        ax.set_ylabel(wrapped(y, 0.9 * height, size, _MOST_LINES), fontsize=size)
        if not is_table:
            _set_title(ax, ": ".join(filter(None, [sample, heading])), width, size)
        elif place % each == 0:
            _set_title(ax, sample, width * each, size, "bold" if each > 1 else "normal")
        if is_table and heading and place < columns:
            above = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "bottom"}
            words = wrapped(heading, width, size, _MOST_LINES)
            ax.annotate(words, (0.5, 1), (0, 2 * size), ha="center", size=size + 0.5, **above)


def _set_title(ax: Axes, title: str, inches: float, size: float, weight: str = "normal") -> None:
    words = wrapped(title, inches, size, _MOST_LINES)
    ax.set_title(words, loc="left", pad=3, fontsize=size + 0.5, fontweight=weight)

"""The table of pairwise tests as a grid of shaded squares."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from apcinv._utils.arrays import Floats
from apcinv._utils.records import find_record
from apcinv.errors import APCError
from apcinv.plot._choices import choose_samples
from apcinv.plot._key import Entry, finish
from apcinv.plot._page import GivenAxes, name_panels, sheet
from apcinv.plot._style import inches_of, text
from apcinv.samples.split import sample_title
from apcinv.tables.content import Column, one_line
from apcinv.tables.table import TableRecord

_LEVELS = [0.001, 0.01, 0.05]
# From dark to light, so that they keep their order in grey.
_SHADES = {
    "Holm's p below 0.001": "#08306B",
    "below 0.01": "#2B7BBA",
    "below 0.05": "#89BEDC",
    "0.05 or more": "#EBEBEB",
}
_UNTESTED: dict[str, Any] = {"edgecolor": "0.7", "hatch": "////"}
_MOST_NAMES = 70  # along one side
_LONGEST_NAME = 28


def pairwise(
    table: object, *, panels: str | Sequence[Any] | None = None, ax: GivenAxes = None
) -> Figure:
    """Show which samples differ: one square a pair, darker where Holm's p-value is smaller.

    A sample that differs from all others shows as a dark cross. A table made with `reference=`
    gives one column. Pairs that were not tested are hatched.

    Parameters
    ----------
    table : Table
        From `apcinv.pairwise`.
    panels : list, optional
        The samples to show, by name and in this order. The p-values stay those of the whole table.
    ax : Axes, optional
        Draw into this, and not into a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("us_lung_cancer")
    >>> fit = apcinv.APC(lung, "cases", exposure="person_years", sample="sex").fit()
    >>> figure = apcinv.plot.pairwise(apcinv.pairwise(fit, "period"))
    """
    record = find_record(table, TableRecord)
    if record is None or "holm_pvalue" not in record.frame:
        raise APCError(
            "This figure takes the table of pairwise tests. Pass apcinv.pairwise(fit, 'period'), "
            "or that of another effect."
        )
    down, across, pvalues = _grid(record.frame)
    first, second, *_ = record.content.panels[0].columns
    titles = map(sample_title, [*record.frame["first"], *record.frame["second"]])
    shown = dict(zip(titles, [*first.values, *second.values], strict=True))
    if panels is not None:
        rows = choose_samples(panels, down)
        columns = rows if len(across) > 1 else [0]
        if len(across) > 1 and len(rows) < 2:
            raise APCError(f"panels={panels!r} holds no pair. Name two samples or more.")
        down, across = [down[row] for row in rows], [across[column] for column in columns]
        pvalues = pvalues[np.ix_(rows, columns)]
    down, across = ([shown[name] for name in names] for names in (down, across))
    height = min(0.45 * len(down), 4.8 if len(across) > 1 else 6.5)
    width = height if len(across) > 1 else 1.2
    size = float(np.clip(0.8 * 72 * height / len(down), 5, 8))
    margins = [
        inches_of(min(max(map(len, names)), _LONGEST_NAME), size) for names in (down, across)
    ]
    below = margins[1] if len(across) > 1 else 0.2
    page = sheet(1, ax)
    figure, (panel,), _, is_new = page
    if is_new:
        figure.set_size_inches(max(width + margins[0] + 0.3, 5.6), height + below + 1.1)
        panel.set_box_aspect(height / width)
    has_room = is_new or page.room(panel)[0] >= 0.6 * len(across) + 1
    _draw(panel, pvalues, is_written=has_room and len(across) <= 10 and len(down) <= 40)
    for axis, names in ((panel.yaxis, down), (panel.xaxis, across)):
        step = -(-len(names) // _MOST_NAMES)
        axis.set_ticks(np.arange(len(names))[::step] + 0.5, [*map(_short, names[::step])])
    panel.tick_params(length=0, labelsize=size)
    panel.tick_params("x", labelrotation=90 if len(across) > 1 else 0)
    if len(across) == 1:
        panel.set_xticks([0.5], [f"against {_short(across[0])}"])
    key: list[Entry] = [(Patch(facecolor=shade), words) for words, shade in _SHADES.items()]
    if np.isnan(pvalues).any():
        key.append((Patch(facecolor="white", **_UNTESTED), "not tested"))
    if not is_new:
        name_panels(page, [""], [""], [record.content.caption])
    return finish(page, key, [], title=record.content.caption)


def _grid(frame: pd.DataFrame) -> tuple[list[str], list[str], Floats]:
    """The names down and across, and the p-values; infinite where a sample meets itself."""
    codes, names = pd.factorize(pd.concat([frame["first"], frame["second"]]))
    first, second = codes.reshape(2, -1)
    pvalues = np.full((len(names), len(names)), np.inf)
    pvalues[first, second] = pvalues[second, first] = frame["holm_pvalue"].to_numpy()
    titles = [sample_title(name) for name in names]
    return (titles, titles, pvalues) if first.any() else (titles[1:], titles[:1], pvalues[1:, :1])


def _draw(ax: Axes, pvalues: Floats, *, is_written: bool) -> None:
    is_tested, classes = np.isfinite(pvalues), np.digitize(pvalues, _LEVELS)
    shades = np.ma.masked_where(np.isnan(pvalues), np.where(is_tested, classes, len(_SHADES)))
    if np.isnan(pvalues).any():  # it shows through the masked squares
        ax.patch.set(**_UNTESTED)
    ax.pcolormesh(
        shades,
        cmap=ListedColormap([*_SHADES.values(), "white"]),
        vmin=-0.5,
        vmax=len(_SHADES) + 0.5,
        edgecolors="white",
        linewidth=0.5 if len(pvalues) <= _MOST_NAMES else 0,
    )
    ax.invert_yaxis()
    ax.spines[:].set_visible(False)
    if is_written:
        written = Column("", pvalues[is_tested].tolist(), "pvalue").cells()
        for (row, column), words in zip(np.argwhere(is_tested), written, strict=True):
            colour = "white" if classes[row, column] < 2 else "black"
            ax.text(column + 0.5, row + 0.5, words, ha="center", va="center", size=7, c=colour)


def _short(name: str) -> str:
    """Cut the middle of a long name, since either end may tell it from the others."""
    half = _LONGEST_NAME // 2
    short = name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[1 - half :]}"
    return text(one_line(short))

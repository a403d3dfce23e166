"""Figures of mean predictions and of marginal effects."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apcinv.fitting.effects import row_names
from apcinv.plot import _style as style
from apcinv.plot._series import Series


def margin_figure(series: list[Series], per: float | None) -> Figure:
    """One panel for the samples, and one beside it for their differences."""
    view = series[0].view
    meaning = next(iter(view.meanings.values()))
    own = [each for each in series if not each.is_difference]
    differences = [each for each in series if each.is_difference]
    # A sample less the mean takes that sample's style; one difference gets its own.
    start = 0 if len(differences) == len(own) else len(own)
    style.check_series(start + len(differences))
    groups = [list(enumerate(own)), list(enumerate(differences, start))][: 1 + bool(differences)]
    figure, axes = style.panels(1, len(groups), (4.2, 3.0))
    for ax, drawn in zip(axes.flat, groups, strict=True):
        is_difference = drawn[0][1].is_difference
        kind = "change" if is_difference else meaning.kind
        unit = view.unit(kind, "response", per)
        title = "Difference" if is_difference else view.method.capitalize()
        is_list = view.drawn_as == "list"
        if is_list:
            _draw_list(ax, drawn)
            style.label(ax, unit, meaning.along, title)
        else:
            for number, each in drawn:
                times, values, band = each.of(meaning.along)
                order = np.argsort(times)
                draw = style.draw_curve if len(times) > 1 else style.draw_points
                draw(ax, times[order], values[order], band[:, order], number)
            ax.xaxis.get_major_locator().set_params(integer=np.ptp(times) > 3)
            style.label(ax, meaning.along, unit, title)
        if kind == "change":
            (ax.axvline if is_list else ax.axhline)(0, color=style.GREY, linewidth=0.8, zorder=0)
        elif view.link == "logit":
            (ax.set_xlim if is_list else ax.set_ylim)(0, view.margin_unit(per))
    style.legend(figure, [each.name for each in own + differences * bool(start)])
    return figure


def _draw_list(ax: Axes, drawn: list[tuple[int, Series]]) -> None:
    """A line of the panel for each level or covariate, with its limits as a bar."""
    names = [
        each.frame["label"].tolist()
        if any(meaning.along for meaning in each.view.meanings.values())
        else row_names(each.frame)
        for _, each in drawn
    ]
    lines = list(dict.fromkeys(name for own in names for name in own))
    for place, ((number, each), own) in enumerate(zip(drawn, names, strict=True)):
        nudge = 0.5 * (place - (len(drawn) - 1) / 2) / len(drawn)
        heights = [lines.index(name) + nudge for name in own]
        look = style.series_style(number) | {"linestyle": ""}
        ax.hlines(heights, each.frame["lower"], each.frame["upper"], color=look["color"])
        ax.plot(each.frame["estimate"], heights, **look)
    ax.set_yticks(range(len(lines)), [style.text(name) for name in lines])
    ax.set_ylim(len(lines) - 0.5, -0.5)
    ax.xaxis.get_major_locator().set_params(integer=False)

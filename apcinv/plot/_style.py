"""What the figures share: series differ in line, marker and lightness as well as in hue."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from apcinv._typing import Floats

GREY = "0.6"
BAND_ALPHA = 0.16
# The colours of Okabe and Ito, which the colour-blind can tell apart.
_COLOURS = ["#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777"]
_LINES = ["-", "--", "-.", ":"]
_MARKERS = "os^Dv<>pPX*h"


def dress(ax: Axes, is_small: bool = False) -> None:
    """Give a new panel its open frame and plain ticks."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=7 if is_small else 8)
    ticks = ticker.MaxNLocator(3 if is_small else 5, steps=[1, 2, 5, 10], integer=True)
    ax.xaxis.set_major_locator(ticks)
    ax.xaxis.set_major_formatter("{x:g}")


def series_style(number: int) -> dict[str, Any]:
    lap, place = divmod(number, len(_COLOURS))  # a colour that returns has another line
    return {
        "color": _COLOURS[place],
        "linestyle": _LINES[(number + lap) % len(_LINES)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "markerfacecolor": "white" if number % 2 else _COLOURS[place],
        "markersize": 3.5,
        "linewidth": 1.3,
    }


def marked(count: int, number: int) -> slice:
    """The points of a line that get a marker: few enough not to crowd, and staggered by series."""
    step = 1 if count < 20 else count // 7
    return slice(2 * number % step, None, step)


def draw_curve(ax: Axes, times: Floats, values: Floats, band: Floats, number: int) -> None:
    """A line with its band (lower, upper). Markers are left off where they would crowd."""
    style = series_style(number) | ({"marker": ""} if len(times) > 19 else {})
    ax.fill_between(times, *band, color=style["color"], alpha=BAND_ALPHA, linewidth=0)
    ax.plot(times, values, **style)


def draw_points(ax: Axes, times: Floats, values: Floats, band: Floats, number: int) -> None:
    """Markers with bars, for values that no line should join."""
    style = series_style(number) | {"linestyle": ""}
    ax.vlines(times, *band, color=style["color"], linewidth=0.7, alpha=0.6)
    ax.plot(times, values, **style | ({"markersize": 2} if len(times) > 40 else {}))


def label(ax: Axes, x: str, y: str, title: str) -> None:
    """For words that are safe to draw, and that may begin with the name of a user's column."""
    ax.set_xlabel(x, fontsize=9)
    ax.set_ylabel(y, fontsize=9)
    ax.set_title(title, fontsize=9.5, loc="left")


def text(words: object) -> str:
    """Keep a user's dollar signs from being read as mathematics."""
    return str(words).replace("$", r"\$")


def log_ticks(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers. Call it once the limits are known."""
    low, high = axis.get_view_interval()
    decades = np.log10(high / low)
    if decades < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
    else:
        has_room = decades < (3 if axis.axis_name == "y" else 2)  # labels are wider than tall
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if has_room else (1,)))
    axis.set_major_formatter("{x:,.8g}")
    axis.set_minor_locator(ticker.NullLocator())


def fit_to_estimates(ax: Axes, values: Floats, is_log: bool) -> None:
    """Keep a few very wide bands from flattening the curves: they run off the panel."""
    values = values[np.isfinite(values)]
    forward, back = (np.log, np.exp) if is_log else (np.asarray, np.asarray)
    if len(values) and np.ptp(values) > 1e-9 * np.abs(values).max():
        low, high = forward(values.min()), forward(values.max())
        reach = max(high - low, 0.5 * is_log)
        shown = np.clip(forward(np.array(ax.get_ylim())), low - reach, high + reach)
        ax.set_ylim(*back(shown))

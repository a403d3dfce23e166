"""The look of each series. They differ in line, marker and lightness as well as in hue."""

from typing import Any

from matplotlib.axes import Axes

from apcinv._utils.arrays import Floats

GUIDE: dict[str, Any] = {"color": "0.6", "linewidth": 0.8, "zorder": 0}  # a line of reference
BAND_ALPHA = 0.16
# The colours of Okabe and Ito, which the colour-blind can tell apart.
_COLOURS = ["#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777"]
_LINES = ["-", "--", "-.", ":"]
_MARKERS = "os^Dv<>pPX*h"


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


def draw_band(ax: Axes, times: Floats, band: Floats, number: int) -> None:
    ax.fill_between(
        times, *band, color=series_style(number)["color"], alpha=BAND_ALPHA, linewidth=0
    )

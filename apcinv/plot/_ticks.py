"""Ticks: at round numbers, at the user's groups, and on logarithmic axes."""

from typing import Any

import numpy as np
from matplotlib import ticker

from apcinv._utils.arrays import Floats
from apcinv.core.scale import Scale
from apcinv.plot._style import inches_of, text


def round_ticks(most: int, *, integer: bool = False) -> ticker.MaxNLocator:
    return ticker.MaxNLocator(most, steps=[1, 2, 5, 10], integer=integer)


def name_groups(axis: Any, *scales: Scale) -> None:
    """Put the groups' own labels on an axis, if they have any: as many as there is room for."""
    if scales[0].given_labels:
        times = np.concatenate([scale.times for scale in scales])
        labels = [label for scale in scales for label in scale.labels]
        names = dict(zip(times.tolist(), map(text, labels), strict=True))
        axis.set_major_locator(_AtGroups(times, max(map(len, labels))))
        axis.set_major_formatter(lambda time, _: names.get(time, ""))


def set_scale(axis: Any, is_log: bool, nonpositive: str = "clip") -> None:
    """Make an axis linear, or logarithmic with plain numbers."""
    change = getattr(axis.axes, f"set_{axis.axis_name}scale")
    if is_log:
        change("log", nonpositive=nonpositive)
        log_ticks(axis)
    elif axis.get_scale() != "linear":
        change("linear")


def log_ticks(axis: Any) -> None:
    axis.set_major_locator(_Logarithmic())
    axis.set_major_formatter("{x:,.8g}")
    axis.set_minor_locator(ticker.NullLocator())


def _room(axis: Any, letters: int) -> float:
    """How many labels fit. Locators ask when the axis is drawn, and its length is known."""
    box, size = axis.axes.bbox, axis.get_major_ticks(1)[0].label1.get_fontsize()
    if axis.axis_name == "x":
        return float(box.width / axis.figure.dpi / inches_of(letters + 2, size))
    return float(box.height / axis.figure.dpi / (1.7 * size / 72))


class _AtGroups(ticker.Locator):
    def __init__(self, times: Floats, letters: int) -> None:
        self.times, self.letters = times, letters

    def __call__(self) -> list[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        room = _room(axis, self.letters)
        ticks: list[float] = []
        for time in self.times[(self.times >= low) & (self.times <= high)].tolist():
            if not ticks or (time - ticks[-1]) * room >= high - low:
                ticks.append(time)
        return ticks


class _Logarithmic(ticker.LogLocator):
    """Even steps in a narrow range; 1, 2 and 5 where those fit; otherwise powers of ten."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        low, high = sorted(np.log10([vmin, vmax]))
        room = _room(self.axis, letters=5)
        if high - low < 0.7:
            return round_ticks(int(np.clip(room, 3, 7))).tick_values(vmin, vmax)
        if 3 * (high - low) <= min(room, 10) or np.floor(high) <= np.ceil(low):
            return ticker.LogLocator(subs=(1, 2, 5), numticks=99).tick_values(vmin, vmax)
        step = np.ceil((high - low) / np.clip(room, 2, 9))
        first = step * np.ceil(low / step) if low < 0 < high else np.ceil(low)  # a ratio of one
        return 10 ** np.arange(first, high + 1e-9, step)

"""Carstensen's single frame: rates on the left, ratios on the right, on one logarithmic scale."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apcinv._typing import Floats
from apcinv.core.designs import AGE, COHORT, PERIOD
from apcinv.core.grid import SIGNS
from apcinv.data.labels import SCALES
from apcinv.plot._series import Series
from apcinv.plot._style import GREY, draw_curve, label, legend, log_ticks, panels


def single_frame(series: Sequence[Series], drifts: Sequence[float], per: float | None) -> Figure:
    """Draw each series once for each added drift."""
    first = series[0].view
    is_log = first.link != "identity"
    scales = [each.view.fit.space.grid.scales for each in series]
    ages = _range([own[AGE].times for own in scales])
    years = _range([own[axis].times for own in scales for axis in (PERIOD, COHORT)])
    # Panel widths in proportion to their spans give a year one length on both.
    widths = {"width_ratios": [np.ptp(ages), np.ptp(years)]}
    figure, ((left, right),) = panels(1, 2, (4.2, 4.2), gridspec_kw=widths)

    names: list[str] = []
    drawn: tuple[list[Floats], list[Floats]] = ([], [])
    for each in series:
        for drift in drifts:
            for axis, name in enumerate(SCALES):
                times, values, band = each.of(name)
                shift = -SIGNS[axis] * drift * (times - _pivot(each, axis))
                values, band = (v * np.exp(shift) if is_log else v + shift for v in (values, band))
                draw_curve(right if axis else left, times, values, band, len(names))
                drawn[axis > 0].append(values)
            added = (
                f"period drift {100 * np.expm1(drift):+.2g}% a year" if is_log else f"{drift:+g}"
            )
            names.append(", ".join(filter(None, [each.name, added if any(drifts) else ""])))
        _mark(left, right, each, float(is_log))

    _equal_scales(left, right, [np.concatenate(values) for values in drawn], is_log)
    left.set_xlim(*ages)
    right.set_xlim(*years)
    right.axhline(float(is_log), color=GREY, linewidth=0.8, zorder=0)
    right.yaxis.tick_right()
    right.yaxis.set_label_position("right")
    right.spines["left"].set_visible(False)
    right.spines["right"].set_visible(True)
    right.locator_params(axis="x", nbins=9)
    label(left, "age", first.unit("level", "response", per))
    label(right, "cohort and period", first.unit("contrast", "response", per))
    for axis in (COHORT, PERIOD):
        times, values, _ = series[0].of(SCALES[axis])
        known = np.flatnonzero(np.isfinite(values))
        if len(known):
            at = known[len(known) // 6 if axis == COHORT else -1 - len(known) // 6]
            look = {"textcoords": "offset points", "ha": "right", "size": 8}
            right.annotate(SCALES[axis], (times[at], values[at]), (0, 12), **look)
    legend(figure, names)
    return figure


def _range(times: Sequence[Floats]) -> tuple[float, float]:
    low, high = min(own[0] for own in times), max(own[-1] for own in times)
    margin = min(2.0, (high - low) / 10)
    return low - margin, high + margin


def _pivot(series: Series, axis: int) -> float:
    """An added drift turns the effects about the references, so that they still add up."""
    scales, references = series.view.fit.space.grid.scales, series.view.references
    period, cohort = (
        references.get(a, float(np.median(scales[a].times))) for a in (PERIOD, COHORT)
    )
    return (period - cohort, period, cohort)[axis]


def _mark(left: Axes, right: Axes, series: Series, neutral: float) -> None:
    """A dot at each reference, and ticks at the knots: period's at the top."""
    for axis, time in series.view.references.items():
        if axis != AGE:
            right.plot(time, neutral, "o", color="black", mfc="white", mew=1.5, ms=7, zorder=5)
    for axis, spline in enumerate(series.view.fit.space.splines):
        if spline:
            ax, height = right if axis else left, np.full(len(spline.knots), float(axis == PERIOD))
            marker = 3 if axis == PERIOD else 2  # matplotlib's ticks down and up
            ax.plot(
                spline.knots, height, "k", ls="", marker=marker, transform=ax.get_xaxis_transform()
            )


def _equal_scales(left: Axes, right: Axes, values: list[Floats], is_log: bool) -> None:
    ranges = [np.nanpercentile(np.log(own) if is_log else own, [0, 100]) for own in values]
    half = 0.58 * max(*map(np.ptp, ranges), 1e-6)
    for ax, own in zip((left, right), ranges, strict=True):
        limits = own.mean() + np.array([-half, half])
        if is_log:
            ax.set_yscale("log")
            ax.set_ylim(*np.exp(limits))
            log_ticks(ax.yaxis)
        else:
            ax.set_ylim(*limits)
        ax.grid(color="0.92", linewidth=0.6)
        ax.set_axisbelow(True)

"""Figures of a fit's double differences, and of its views."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from apcinv._record import find_record, record_of
from apcinv._typing import Floats
from apcinv.data.labels import SCALES
from apcinv.errors import APCError, check_choice
from apcinv.fitting.effects import Effects, Meaning
from apcinv.fitting.record import Record
from apcinv.plot import _style as style
from apcinv.plot._carstensen import single_frame
from apcinv.plot._margins import margin_figure
from apcinv.plot._series import Series, split_series
from apcinv.reparam.detrend import double_differences


def effects(
    view: Any,
    *,
    labels: Sequence[str] | None = None,
    scale: str | None = None,
    per: float | None = None,
    alpha: float = 0.05,
    micro: bool = False,
    bands: str = "estimate",
    drift: float | Sequence[float] | None = None,
) -> Figure:
    """Draw a view, a fit's double differences, or Lee-Carter curves.

    `carstensen` gets one frame for rates and ratios; every other view a panel for each effect,
    with differences between samples in a second row.

    Parameters
    ----------
    view : Effects or fit, or a list of them
        Several of one kind are overlaid.
    labels : list of str, optional
        Their names in the legend.
    scale : {'predictor', 'response'}, optional
        By default 'response' for views that hold rates or drifts.
    per, alpha : float
        As in `to_frame`, whose `lower` and `upper` are the bands.
    micro : bool
        Draw the micro effects of `detrend` in place of the macro effects.
    bands : {'estimate', 'zero'}
        'zero' centres the bands on zero, as Nielsen (2025) does, on the predictor scale.
    drift : float or list of float, optional
        For `carstensen`: also draw the effects with this slope a year, such as 0.01, moved from
        age and cohort to period. They give the same rates.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("us_lung_cancer")
    >>> fit = apcinv.APC(lung, "cases", exposure="person_years", sample="sex").fit()
    >>> figure = apcinv.plot.effects(apcinv.detrend(fit))
    >>> figure = apcinv.plot.effects(apcinv.carstensen(fit.sample("male")), drift=[-0.01, 0.01])
    """
    check_choice("bands", bands, ("estimate", "zero"))
    given = list(view) if isinstance(view, list | tuple) else [view]
    views = [each if isinstance(each, Effects) else _view_of(each) for each in given]
    records = [record_of(each) for each in views]
    if len({(each.drawn_as, each.link, *each.meanings.items()) for each in records}) != 1:
        raise APCError("Overlay views of one kind, such as two from carstensen(), with one link.")
    first = records[0]
    curves = {name: m for name, m in first.meanings.items() if m.axis is not None}
    if scale is None:
        has_rates = any(meaning.kind != "contrast" for meaning in curves.values())
        scale = "response" if has_rates else "predictor"
    series = split_series(views, labels, scale=scale, per=per, alpha=alpha)
    is_frame = first.drawn_as == "one frame" and scale == "response"
    if drift is not None and not is_frame:
        raise APCError("drift= applies to a view from carstensen(), on the response scale.")
    if bands == "zero" and (scale == "response" or first.drawn_as == "ranges"):
        raise APCError("bands='zero' applies to estimates with scale='predictor'.")
    if first.is_margin:
        if micro or bands == "zero":
            raise APCError("micro= and bands= do not apply to margins. Leave them out.")
        return margin_figure(series, per)
    curves = {name: m for name, m in curves.items() if name.endswith("_micro") == micro}
    if not curves:
        raise APCError("micro=True needs detrend() of a fit to mixed-frequency data.")
    if is_frame:
        drifts = [0.0, *(value for value in np.ravel([] if drift is None else drift) if value)]
        style.check_series(len(series) * len(drifts))
        figure = single_frame(series, drifts, per)
    else:
        figure = _panel_figure(series, curves, scale, per, bands == "zero")
    notes = dict.fromkeys(note for each in records for note in each.level_notes)
    if notes and any(meaning.kind == "level" for meaning in curves.values()):
        figure.supxlabel(" ".join(notes), fontsize=8)
    return figure


def _view_of(fit: object) -> Effects:
    record = find_record(fit, Record)
    return record.own_view(record) if record and record.own_view else double_differences(fit)


def _panel_figure(
    series: list[Series], curves: dict[str, Meaning], scale: str, per: float | None, at_zero: bool
) -> Figure:
    own = [each for each in series if not each.is_difference]
    differences = [each for each in series if each.is_difference]
    numbered = [list(enumerate(own))]
    names = [each.name for each in own]
    # Ratios to a reference sample are effects of their own, in the style of the other sample.
    in_own = {name for each in own for name in each.frame["effect"].unique()}
    ratios = {n: m for n, m in curves.items() if n.endswith("_ratio") and n not in in_own}
    shown = [{name: m for name, m in curves.items() if name not in ratios}]
    suffix = ": difference"
    if ratios:
        numbered.append([(_numerator(each, names), each) for each in differences])
        shown.append(ratios)
        against = (each.name.removeprefix(f"{names[n]} vs ") for n, each in numbered[1])
        suffix = "\nto " + " or ".join(dict.fromkeys(against))
    elif differences:
        shown.append(curves)
        # A sample less the mean takes that sample's style; one difference gets its own.
        start = 0 if len(differences) == len(own) else len(own)
        style.check_series(start + len(differences))
        numbered.append(list(enumerate(differences, start)))
        names += [each.name for each in differences if start]
    columns = 2 if "cohort_slope" in curves else min(len(curves), 3)
    figure, axes = style.panels(sum(-(-len(each) // columns) for each in shown), columns)
    spare = iter(axes.flat)
    for row, drawn in enumerate(numbered):
        for (name, meaning), ax in zip(shown[row].items(), spare, strict=False):
            _panel(ax, drawn, name, meaning, scale, at_zero)
            title = name.replace("_", " ").capitalize() + (suffix if row else "")
            title += " (dotted: net drift)" * (name == "local_drift")
            unit = series[0].view.unit(meaning.kind, scale, per)
            style.label(ax, SCALES[meaning.axis or 0], unit, title)
    for ax in spare:
        ax.remove()
    style.legend(figure, names)
    return figure


def _numerator(ratio: Series, names: list[str]) -> int:
    starts = [n for n, name in enumerate(names) if ratio.name.startswith(f"{name} vs ")]
    return max(starts, key=lambda n: len(names[n]))


def _panel(
    ax: Axes,
    drawn: list[tuple[int, Series]],
    name: str,
    meaning: Meaning,
    scale: str,
    at_zero: bool,
) -> None:
    view = drawn[0][1].view
    is_log = (
        scale == "response" and view.link != "identity" and meaning.kind in ("level", "contrast")
    )
    ax.set_yscale("log" if is_log else "linear")
    estimates = []
    for place, (number, series) in enumerate(drawn):
        times, values, band = series.of(name)
        band = band - values if at_zero else band
        if view.drawn_as == "ranges":
            _draw_range(ax, times, band, number)
        elif view.drawn_as == "points":
            nudge = 0.6 * np.diff(times).min(initial=np.ptp(times)) / len(drawn)
            style.draw_points(
                ax, times + nudge * (place - (len(drawn) - 1) / 2), values, band, number
            )
        elif name.endswith("_micro"):
            _draw_micro(ax, series.of(name.removesuffix("_micro"))[0], times, values, band, number)
        else:
            style.draw_curve(ax, times, values, band, number)
        if name == "local_drift":
            colour = style.series_style(number)["color"]
            ax.axhline(series.of("net_drift")[1][0], color=colour, linewidth=0.7, linestyle=":")
        estimates.append(values)
    if meaning.kind != "level":
        ax.axhline(
            float(is_log or meaning.kind == "multiplier"), color=style.GREY, linewidth=0.8, zorder=0
        )
    if is_log:
        style.fit_to_estimates(ax, np.concatenate(estimates), is_log)
        style.log_ticks(ax.yaxis)


def _draw_micro(
    ax: Axes, macro_times: Floats, times: Floats, values: Floats, band: Floats, number: int
) -> None:
    """Join the micro effects within each macro step, and no further."""
    breaks = np.searchsorted(times, macro_times)
    broken = [np.insert(each, breaks, np.nan, axis=-1) for each in (times, values)]
    style.draw_points(ax, times, values, band, number)
    ax.plot(*broken, **style.series_style(number) | {"marker": "", "linewidth": 0.9})


def _draw_range(ax: Axes, times: Floats, band: Floats, number: int) -> None:
    """Shade between the bounds; an infinite one runs off the panel."""
    look = style.series_style(number) | {"marker": ""}
    for end in band:
        ax.plot(times, np.where(np.isfinite(end), end, np.nan), **look)
    low, high = ax.get_ylim()
    shaded = np.where(np.isinf(band), np.clip(band, low, high), band)
    ax.fill_between(times, *shaded, color=look["color"], alpha=0.16, linewidth=0)
    if np.isinf(band).any():
        ax.margins(y=0)

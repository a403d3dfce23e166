"""Figures of a fit's double differences, and of its views."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from apcinv._utils.records import find_record, record_of
from apcinv.errors import APCError, check_choice
from apcinv.notes import Note
from apcinv.plot._carstensen import MAX_IN_FRAME, single_frame, with_drifts
from apcinv.plot._dots import as_dots, by_line, dot_figure
from apcinv.plot._effect_grids import fits_separately, overlaid, separate
from apcinv.plot._effect_panels import pick_panels, plan_panels
from apcinv.plot._effect_words import convention_note, limits_name
from apcinv.plot._external import beside_series
from apcinv.plot._key import finish
from apcinv.plot._page import GivenAxes
from apcinv.plot._quantity import RARE
from apcinv.plot._series import MAX_WITH_LIMITS, named, split_series
from apcinv.presenting.effects import Effects, View, rate_unit
from apcinv.reparam.detrend import double_differences
from apcinv.results.record import Record

# Notes of a view that a reader needs in order to compare its curves, or to miss one.
_CAVEATS = ("detrended_apart", "not_detrended", "sample_blank", "own_waves")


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
    series: str | None = None,
    panels: str | Sequence[str] | None = None,
    layout: str | None = None,
    ax: GivenAxes = None,
) -> Figure:
    """Draw a view, a fit's double differences, or Lee-Carter curves.

    `carstensen` gets one frame for rates and ratios; every other view a panel for each effect,
    with differences between samples in a second row. More than four samples become small
    multiples where those fit a page, and otherwise lines without limits. The most is 200.
    An effect that all samples share is drawn once, and one that groups share once for each.

    Parameters
    ----------
    view : Effects or fit, or a list or dict of them
        Several of one kind are overlaid.
    labels : list of str, optional
        Their names in the key, or the names of one view's samples.
    scale : {'predictor', 'response'}, optional
        By default 'response' for views that hold rates or drifts.
    per, alpha : float
        As in `to_frame`, whose `lower` and `upper` are the bands. Probabilities lie on an axis
        from 0 to 1; give `per` to draw rare ones on a logarithmic axis.
    micro : bool
        Draw the micro effects of `detrend` in place of the macro effects.
    bands : {'estimate', 'zero'}
        'zero' centres the bands on zero, as Nielsen (2025) does, on the predictor scale.
    drift : float or list of float, optional
        For `carstensen`: also draw the effects with this slope a year, such as 0.01, moved from
        age and cohort to period. They give the same rates.
    series : str, optional
        For `detrend`: a column, such as an index by period. It is detrended and drawn in the
        panel 'series', beside the effect that it might explain.
    panels : str or list of str, optional
        The effects to draw, as `to_frame` names them, such as 'cohort' or 'local_drift'; margins
        have the panel 'margins'. Add '_difference' for the differences between samples.
    layout : {'overlay', 'separate'}, optional
        Draw the samples over each other, or each in panels of its own.
    ax : Axes or list of Axes, optional
        Where to draw, one for each panel. The key and the notes go under the first.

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
    >>> figure = apcinv.plot.effects(apcinv.drifts(fit), panels="local_drift")
    """
    check_choice("bands", bands, ("estimate", "zero"))
    if layout is not None:
        check_choice("layout", layout, ("overlay", "separate"))
    given, names = named(view)
    views = [each if isinstance(each, Effects) else _view_of(each) for each in given]
    records = [record_of(each) for each in views]
    if len({(each.drawn_as, each.link, *each.meanings.items()) for each in records}) != 1:
        raise APCError("Overlay views of one kind, such as two from carstensen(), with one link.")
    first, at_zero = records[0], bands == "zero"
    scale = _usual_scale(first) if scale is None else scale
    _check_options(first, scale, micro, at_zero, drift is not None)
    if series is not None and (
        len(views) > 1
        or first.method != "detrended effects"
        or micro
        or at_zero
        or scale != "predictor"
    ):
        raise APCError(
            "series= applies to one view from detrend(), without micro=, bands= or scale=."
        )
    if per is None and scale == "response" and first.link.has_odds and not first.is_margin:
        per = _probability_unit(views)
    if drift is None:
        traces = split_series(views, names, labels, scale=scale, per=per, alpha=alpha)
    else:
        traces = with_drifts(split_series(views, names, labels, alpha=alpha), drift, per)

    count = sum(each.against is None for each in traces)
    is_few = count <= (MAX_WITH_LIMITS if drift is None else MAX_IN_FRAME)
    with_differences = is_few and layout != "separate"
    known = plan_panels(traces, micro, scale, per)
    on_series = ""
    if series is not None:
        known, on_series = beside_series(known, series)
    chosen, notes = pick_panels(known, panels, with_differences)
    if layout is None:
        has_room = first.drawn_as == "list" or (len(chosen) <= 4 and fits_separately(chosen))
        layout = "separate" if has_room and not is_few else "overlay"
    limits = limits_name([each.fit for each in records], alpha)
    is_whole = panels is None and len(chosen) == len(known) > 1
    if first.drawn_as == "list":
        lists = [as_dots(panel) for panel in chosen]
        lists = lists if layout == "overlay" else [own for each in lists for own in by_line(each)]
        drawn = dot_figure(lists, ax, limits, "Make the view for fewer covariates or samples.")
    elif layout == "separate":
        drawn = separate(chosen, ax, limits, at_zero)
    elif first.drawn_as == "one frame" and scale == "response" and is_few and is_whole:
        drawn = single_frame(chosen, ax, limits)
    else:
        drawn = overlaid(chosen, ax, limits, at_zero)

    shows_ratios = any(panel.is_log and panel.neutral for panel in chosen)
    conventions = {convention_note(each, shows_ratios) for each in views}
    notes = [*(conventions if len(conventions) == 1 else ()), on_series, *notes, *drawn.notes]
    notes += [note for each in records for note in each.notes if Note(note).code in _CAVEATS]
    if all(each.fit.is_smoothed for each in records):
        notes.append("The effects are smoothed.")
        if any(panel.is_shared and not panel.external for panel in chosen):
            notes.append(
                "An effect with no visible departures is drawn once, with its widest band."
            )
    if any(panel.meaning.kind == "level" for panel in chosen):
        notes += [note for each in records for note in each.level_notes]
    if not micro and any(effect.endswith("_micro") for effect in first.meanings):
        notes.append("Only the macro effects, a whole cycle apart, are drawn.")
    if first.drawn_as == "ranges" and any(np.isinf(each.frame["upper"]).any() for each in traces):
        notes.append("Where a side has no line, it has no bound.")
    return finish(drawn.sheet, drawn.entries, notes)


def _view_of(fit: object) -> Effects:
    record = find_record(fit, Record)
    return (
        double_differences(fit) if record is None or record.is_additive else record.default_view()
    )


def _usual_scale(view: View) -> str:
    kinds = {meaning.kind for meaning in view.meanings.values() if meaning.axis is not None}
    has_response = view.link.has_response_scale
    return "response" if has_response and kinds - {"contrast"} else "predictor"


def _check_options(view: View, scale: str, micro: bool, at_zero: bool, has_drift: bool) -> None:
    if has_drift and (view.drawn_as != "one frame" or scale != "response"):
        raise APCError("drift= applies to a view from carstensen(), on the response scale.")
    if view.is_margin and (micro or at_zero):
        raise APCError("micro= and bands= do not apply to margins. Leave them out.")
    if at_zero and (scale == "response" or view.drawn_as == "ranges"):
        raise APCError("bands='zero' applies to estimates with scale='predictor'.")


def _probability_unit(views: Sequence[Effects]) -> float:
    """One, unless the events are rare among their trials; then the unit of the tables."""
    for view in views:
        levels = [name for name, m in record_of(view).meanings.items() if m.kind == "level"]
        frame = view.to_frame(scale="response", per=1)
        if (frame.loc[frame["effect"].isin(levels), "estimate"] >= RARE).any():
            return 1
    return rate_unit(record_of(views[0]).fit, None)

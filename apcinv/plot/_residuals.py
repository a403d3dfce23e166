"""Plots that check a fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import ndtri

from apcinv._typing import Floats, Ints
from apcinv.errors import APCError
from apcinv.fitting.record import Record, fit_record
from apcinv.inference.solver import Solution
from apcinv.plot._cells import NO_RESIDUALS, check_residuals, misfit, survey_weights
from apcinv.plot._furniture import (
    MOST_ROWS,
    NO_ZEROS,
    add_key,
    add_note,
    name_panels,
    sample_sheet,
    tick_logs,
)
from apcinv.plot._layout import GivenAxes, choose_panels
from apcinv.plot._quantity import Quantity
from apcinv.plot._style import GREY, series_style

_PANELS = ("normal", "fitted", "observed")
_MOST_OVERLAID = 3
_MOST_ANSWERS = 30  # with no more distinct values, rows' residuals lie in stripes and are binned
_MOST_BINS = 40
_MOST_POINTS = 500  # of a sample, before they are thinned or drawn small
_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "zorder": 0}


def residuals(
    fit: Any, *, panels: str | Sequence[str] | None = None, ax: GivenAxes = None
) -> Figure:
    """Draw a normal plot, residuals against fitted, and observed against fitted.

    The residuals are deviance residuals, standardised by the scale and their leverage. Cells
    that are fitted exactly, such as a cohort's only one, are left out. Lee-Carter fits and
    posteriors use the average leverage. Individuals' answers with few distinct values are
    averaged in bins of the fitted value, and a yes or no outcome has no normal plot.

    Parameters
    ----------
    fit : fit
    panels : str or list of str, optional
        Any of 'normal', 'fitted' and 'observed'. By default all, or only 'fitted' beyond six
        samples. Up to three samples are overlaid, and more get their own panels, 60 at most.
    ax : Axes or list of Axes, optional
        Draw into these, one for each panel, and not into a new figure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("be_lung_cancer")
    >>> figure = apcinv.plot.residuals(apcinv.APC(lung, "deaths", exposure="person_years").fit())
    """
    record = fit_record(fit)
    check_residuals(record)
    quantity, observations = Quantity(record.fitter), record.fitter.observations
    count = len(record.members)
    kinds = _choose(panels, quantity, count)
    family = observations.response.family
    has_stripes = quantity.has_individuals and len(np.unique(observations.events)) <= _MOST_ANSWERS
    # Bins average the response itself, which these models do not fit.
    is_transformed = family.is_normal and (family.link == "log" or observations.roles.exposure)
    is_binned = quantity.is_binary or (has_stripes and not is_transformed)
    table = _by_row(record, quantity, is_standardised="normal" in kinds or not is_binned)
    samples = [table.iloc[observations.samples.rows[member]] for member in record.members]
    samples = [rows[rows["is_free"]] for rows in samples]
    points = [_bins(rows, quantity) if is_binned else rows for rows in samples]

    is_overlaid = count <= _MOST_OVERLAID
    sets = 1 if is_overlaid else count
    size = (4.2, 3.2) if sets * len(kinds) == 1 else (3.1, 2.7)
    shared = "all" if len(kinds) == 1 else "col"
    page = sample_sheet(sets, len(kinds), ax, size, sharex=shared, sharey=shared)
    for number, (rows, own) in enumerate(zip(samples, points, strict=True)):
        style = _style(number if is_overlaid else 0, is_small=sets > 1 or len(own) > _MOST_POINTS)
        first = 0 if is_overlaid else number * len(kinds)
        for each, kind in zip(page.axes[first:], kinds, strict=False):
            if kind == "normal":
                each.plot(*_quantiles(rows["residual"].to_numpy()), **style)
                continue
            shown = own["residual" if kind == "fitted" else "observed"]
            each.plot(own["fitted"], shown, rasterized=len(own) > _MOST_POINTS, **style)
            if is_binned and kind == "fitted":
                limits = np.outer(own["reach"], [-1, 1])
                each.plot(own["fitted"], limits, color=style["color"], linewidth=0.6, alpha=0.6)
    everything = pd.concat(points)
    for each, kind in zip(page.axes, kinds * sets, strict=True):
        _finish(each, kind, quantity, everything)
    tick_logs(page)

    words = _words(quantity, is_binned=is_binned)
    titles = [title for title in (record.titles if sets == count else [""]) for _ in kinds]
    across, up = zip(*(words[kind] for kind in kinds * sets), strict=True)
    name_panels(page, across, up, titles)
    names = record.titles if sets < count else []
    handles = [Line2D([], [], **_style(number, is_small=False)) for number in range(len(names))]
    if is_binned and "fitted" in kinds:
        names = [*names, "95% limits if the model holds"]
        handles.append(Line2D([], [], color="black", linewidth=0.6, alpha=0.6))
    add_key(page, handles, names)
    if is_binned and kinds != ["normal"]:
        note = "Points against fitted values are means of rows with similar fitted values."
        note += quantity.weighting
        if "fitted" in kinds and observations.roles.cluster is not None:
            note += " The limits do not allow for clusters."
        add_note(page, note)
    elif (everything["observed"] == 0).any() and any(a.get_yscale() == "log" for a in page.axes):
        add_note(page, NO_ZEROS)
    return page.figure


def _choose(panels: str | Sequence[str] | None, quantity: Quantity, samples: int) -> list[str]:
    if panels is None:
        return ["fitted"] if samples > MOST_ROWS else list(_PANELS[quantity.is_binary :])
    kinds = choose_panels(panels, _PANELS)
    if quantity.is_binary and "normal" in kinds:
        raise APCError(
            "Residuals of a yes or no outcome are never normal, so it has no panel 'normal'. "
            "Choose from 'fitted' and 'observed'."
        )
    return kinds


def _by_row(fit: Record, quantity: Quantity, *, is_standardised: bool) -> pd.DataFrame:
    solution, observations = fit.solution, fit.fitter.observations
    response, predictor = solution.response, solution.predictor
    table = pd.DataFrame(misfit(fit)).assign(
        fitted=quantity.unit * response.family.rate(predictor),
        observed=quantity.unit * observations.events / response.exposure,
        weight=response.weights * response.exposure,
        is_free=solution.active,
    )
    if not is_standardised:
        return table
    errors = np.sign(table["excess"].to_numpy()) * np.sqrt(response.unit_deviances(predictor))
    if isinstance(solution, Solution):
        freedom = 1 - fit.fitter.leverages(solution)
    else:
        freedom = np.full(len(errors), solution.df_resid / solution.active.sum())
    errors /= np.sqrt(solution.scale * freedom.clip(min=1e-12) * survey_weights(fit))
    if not (is_free := solution.active & (freedom > 1e-6)).any():
        raise APCError(NO_RESIDUALS)
    return table.assign(residual=errors, is_free=is_free)


def _bins(rows: pd.DataFrame, quantity: Quantity) -> pd.DataFrame:
    """Weighted means in bins of about equal size (Gelman and Hill 2007). Ties stay together."""
    count = int(np.clip(np.sqrt(len(rows)) / 2, 1, _MOST_BINS))
    bins: Ints = (rows["fitted"].round(12).rank(method="min").to_numpy(int) - 1) * count
    parts = rows[["fitted", "observed"]].mul(rows["weight"], axis=0)
    sums = parts.join(rows[["weight", "variance"]]).groupby(bins // max(len(rows), 1)).sum()
    means = sums[["fitted", "observed"]].div(sums["weight"], axis=0)
    reach = ndtri(0.975) * quantity.unit * np.sqrt(sums["variance"]) / sums["weight"]
    return means.assign(residual=means["observed"] - means["fitted"], reach=reach)


def _quantiles(errors: Floats) -> tuple[Floats, Floats]:
    """Normal scores and sorted residuals. Thinning by score keeps the whole of each tail."""
    scores = ndtri((np.arange(len(errors)) + 0.5) / len(errors))
    kept: Any = slice(None)
    if len(errors) > _MOST_POINTS:
        kept = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_POINTS)))
    return scores[kept], np.sort(errors)[kept]


def _style(number: int, *, is_small: bool) -> dict[str, Any]:
    style = series_style(number) | {"linestyle": "", "markeredgewidth": 0.6}
    return style | ({"markersize": 1.5} if is_small else {})


def _finish(ax: Axes, kind: str, quantity: Quantity, points: pd.DataFrame) -> None:
    """Draw the line that a good fit follows, and choose the scales."""
    if kind == "normal":
        ax.axline((0, 0), slope=1, **_GUIDE)
        return
    limits = quantity.limits(points[["fitted", "observed"]])
    if kind == "fitted":
        ax.axhline(0, **_GUIDE)
    else:
        ends = limits or (points["fitted"].min(), points["fitted"].max())
        ax.plot(ends, ends, **_GUIDE)
    if limits:
        ax.set(xlim=limits, **({"ylim": limits} if kind == "observed" else {}))
    if quantity.is_log and (points["observed"] > 0).mean() > 0.75:
        ax.set_xscale("log")
        if kind == "observed":
            ax.set_yscale("log", nonpositive="mask")
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))


def _words(quantity: Quantity, *, is_binned: bool) -> dict[str, tuple[str, str]]:
    """The labels across and up, for each panel."""
    family, persons = quantity.fitter.response.family, quantity.fitter.observations.persons
    kind = "" if family.is_normal else "deviance "
    if persons is not None:
        is_fixed = quantity.fitter.observations.roles.panel == "fixed"
        kind = "within-person " if is_fixed else "quasi-demeaned "
    residual = f"Standardised {kind}residual" + " of the logarithm" * (family.name == "lognormal")
    what = quantity.response
    if quantity.is_probability:
        fitted, observed = "Fitted probability", f"Observed p{quantity.name[1:]}"
    else:
        if quantity.fitter.observations.roles.exposure is not None:
            what = f"rate per {quantity.unit:,.10g}"
        elif is_binned:
            what = f"mean of {what}"
        fitted, observed = f"Fitted {what}", f"Observed {what}"
    return {
        "normal": ("Normal quantile", residual),
        "fitted": (fitted, "Mean of observed less fitted" if is_binned else residual),
        "observed": (fitted, observed),
    }

"""Plots that check a fit."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.special import ndtri

from apcinv.fitting.effects import rate_name, rate_unit
from apcinv.fitting.record import fit_record
from apcinv.inference.solver import Solution
from apcinv.plot._cells import read_source
from apcinv.plot._style import GREY, label, legend, log_ticks, panels, series_style


def residuals(fit: Any) -> Figure:
    """Draw a normal plot, residuals against fitted, and observed against fitted.

    The residuals are deviance residuals, standardised by the scale and their leverage. Cells
    that are fitted exactly, such as a cohort's only one, are left out. Lee-Carter fits and
    posteriors use the average leverage.

    Parameters
    ----------
    fit : fit

    Returns
    -------
    Figure

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("be_lung_cancer")
    >>> figure = apcinv.plot.residuals(apcinv.APC(lung, "deaths", exposure="person_years").fit())
    """
    solution = fit_record(fit).solution
    fitter, members = read_source(fit, None, {})
    response, observations, unit = solution.response, fitter.observations, rate_unit(fitter, None)
    mean, _ = response.family.moments(solution.predictor, response.exposure)
    errors = np.sign(response.y - mean) * np.sqrt(response.unit_deviances(solution.predictor))
    if response.persons is not None:  # whose residuals are transformed
        errors = response.pearson_residuals(solution.predictor)
    if isinstance(solution, Solution):
        freedom = 1 - fitter.leverages(solution)
    else:
        freedom = np.full(len(errors), solution.df_resid / solution.active.sum())
    errors /= np.sqrt(solution.scale * freedom.clip(min=1e-12))
    fitted = unit * response.family.rate(solution.predictor)
    observed = unit * observations.events / response.exposure
    is_log = response.family.link != "identity" and (observed > 0).mean() > 0.75

    figure, ((normal, spread, agreement),) = panels(1, 3, (3.1, 2.8))
    for number, member in enumerate(members):
        rows = observations.samples.rows[member]
        rows = rows[solution.active[rows] & (freedom[rows] > 1e-6)]
        style = series_style(number) | {"linestyle": "", "markeredgewidth": 0.6}
        style |= {"markersize": 1.5, "rasterized": True} if len(rows) > 500 else {}
        normal.plot(ndtri((np.arange(len(rows)) + 0.5) / len(rows)), np.sort(errors[rows]), **style)
        spread.plot(fitted[rows], errors[rows], **style)
        agreement.plot(fitted[rows], observed[rows], **style)
    normal.axline((0, 0), slope=1, color=GREY, linewidth=0.8, zorder=0)
    spread.axhline(0, color=GREY, linewidth=0.8, zorder=0)
    ends = np.percentile(fitted[solution.active], [0, 100])
    agreement.plot(ends, ends, color=GREY, linewidth=0.8, zorder=0)
    if is_log:
        spread.set_xscale("log")
        agreement.set_xscale("log")
        agreement.set_yscale("log", nonpositive="mask")
        for axis in (spread.xaxis, agreement.xaxis, agreement.yaxis):
            log_ticks(axis)
    rate = rate_name(fitter, unit)
    label(normal, "normal quantile", "standardised residual")
    label(spread, f"fitted {rate}", "standardised residual")
    label(agreement, f"fitted {rate}", f"observed {rate}")
    legend(figure, [observations.samples.titles[member] for member in members])
    return figure

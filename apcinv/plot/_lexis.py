"""A heat map on the Lexis diagram."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from apcinv._record import find_record
from apcinv._typing import Floats
from apcinv.core.grid import SIGNS
from apcinv.core.scale import Scale
from apcinv.data.labels import SCALES
from apcinv.errors import APCError, check_choice
from apcinv.fitting.effects import rate_name, rate_unit
from apcinv.fitting.fitter import Fitter
from apcinv.fitting.record import Record
from apcinv.plot._cells import cell_table, read_source
from apcinv.plot._style import label, log_ticks, panels, text

_SIGNED = {"residuals": "standardised residual", "heterogeneity": "cell heterogeneity"}


def lexis(
    source: Any,
    response: object = None,
    *,
    values: str = "rates",
    per: float | None = None,
    **options: Any,
) -> Figure:
    """Draw a heat map by period and age, with lines along the cohorts.

    Parameters
    ----------
    source : DataFrame, model or fit
    response : str, optional
        With a DataFrame, the response, unless it has a usual name.
    values : {'rates', 'counts', 'residuals', 'heterogeneity'}
        Residuals need a fit. They are Pearson's over the root of the scale; negative ones are
        hatched, so that the sign shows in grey. Zeros on a logarithmic scale are white.
        Heterogeneity is a posterior's cell terms, with a dot where the 95% limits exclude zero.
    per : float, optional
        The unit of rates: by default 100,000 if there is exposure.
    **options
        With a DataFrame, the column arguments of `APC`.

    Returns
    -------
    Figure
        One panel for each sample.

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("be_lung_cancer")
    >>> fit = apcinv.APC(lung, "deaths", exposure="person_years").fit("AC")
    >>> figure = apcinv.plot.lexis(fit, values="residuals")
    """
    check_choice("values", values, ("rates", "counts", *_SIGNED))
    fitter, members = read_source(source, response, options)
    tables = [_values(source, fitter, member, values, rate_unit(fitter, per)) for member in members]
    shown = np.concatenate([cells["value"] for cells in tables])
    is_log = values not in _SIGNED and fitter.response.family.link != "identity"
    if values in _SIGNED:
        reach = max(2.0 * (values == "residuals"), np.abs(shown).max())
        norm, shades = colors.Normalize(-reach, reach), colormaps["RdBu_r"]
    else:
        norm = colors.LogNorm() if is_log else colors.Normalize()
        norm.autoscale(shown)
        shades = colormaps["viridis_r"].with_extremes(bad="white")

    columns = min(len(members), 2)
    figure, axes = panels(-(-len(members) // columns), columns, (4.4, 4.0))
    for ax in axes.flat[len(members) :]:
        ax.remove()
    for ax, cells, member in zip(axes.flat, tables, members, strict=False):
        outlines = _outlines(fitter, cells)
        tiles = PolyCollection(
            outlines, array=cells["value"], norm=norm, cmap=shades, edgecolors="face"
        )
        tiles.set_linewidth(0.2)
        ax.add_collection(tiles)
        if "is_clear" in cells:
            ax.plot(*outlines[cells["is_clear"]].mean(axis=1).T, "o", ms=3, c="black", mec="white")
        if values in _SIGNED:
            negative = outlines[cells["value"] < 0]
            ax.add_collection(
                PolyCollection(
                    negative, facecolors="none", edgecolors="0.55", lw=0, hatch="\\\\\\\\"
                )
            )
        low, high = outlines.min(axis=(0, 1)), outlines.max(axis=(0, 1))
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        _cohort_lines(ax, low, high)
        label(ax, "period", "age")
        ax.set_title(
            text(fitter.observations.samples.titles[member]), fontsize=9.5, loc="left", pad=16
        )
    bar = figure.colorbar(tiles, ax=list(axes.flat[: len(members)]), aspect=30)
    names = _SIGNED | {"rates": rate_name(fitter, rate_unit(fitter, per))}
    bar.set_label(text(names.get(values, fitter.observations.roles.response)), fontsize=9)
    bar.ax.tick_params(labelsize=8)
    if is_log:
        log_ticks(bar.ax.yaxis)
    return figure


def _values(source: Any, fitter: Fitter, member: int, values: str, per: float) -> pd.DataFrame:
    fit = find_record(source, Record)
    if values == "heterogeneity":
        if fit is None or fit.draws is None:
            raise APCError("values='heterogeneity' needs a posterior. Pass BayesAPC(...).fit().")
        terms = fit.draws.describe_cell_terms(0.05)
        is_clear = terms["lower"] * terms["upper"] > 0
        return cell_table(fitter, member).assign(value=terms["estimate"], is_clear=is_clear)
    if values != "residuals":
        cells = cell_table(fitter, member)
        return cells.assign(value=per * cells["rate"] if values == "rates" else cells["events"])
    if fit is None:
        raise APCError("values='residuals' needs a fit. Pass model.fit().")
    solution = fit.solution
    residuals = solution.response.pearson_residuals(solution.predictor) / np.sqrt(solution.scale)
    cells = cell_table(fitter, member, residual=residuals, rows=1)
    return cells.assign(value=cells["residual"] / np.sqrt(cells["rows"]))


def _outlines(fitter: Fitter, cells: pd.DataFrame) -> Floats:
    """Each cell's corners as (period, age), about the times at which it stands."""
    scales, groups = fitter.observations.grid.scales, cells[list(SCALES)].to_numpy().T
    centres = np.stack([scale.times[group] for scale, group in zip(scales, groups, strict=True)])
    if scales[0].is_triangles and scales[1].is_triangles:
        gaps = np.diff(scales[0].positions)
        is_lower = np.append(gaps == 1, gaps[-1] == 2)[groups[0]]
        corners = np.array([[-2, -1], [1, -1], [1, 2]]) * (scales[0].step or 0)
        return centres[[1, 0]].T[:, None] + np.where(is_lower, 1, -1)[:, None, None] * corners
    given = [axis for axis in range(3) if SCALES[axis] in fitter.observations.roles.times][:2]
    (third,) = set(range(3)) - set(given)
    corners = np.zeros((3, len(cells), 4))
    for axis, sides in zip(given, ([0, 1, 1, 0], [0, 0, 1, 1]), strict=True):
        corners[axis] = _edges(scales[axis])[groups[axis]][:, sides]
    corners[third] = -SIGNS[third] * np.tensordot(SIGNS, corners, 1)
    return np.stack([corners[1], corners[0]], axis=-1)


def _edges(scale: Scale) -> Floats:
    gaps = np.diff(scale.times)
    nearest = np.minimum(np.append(gaps, np.inf), np.insert(gaps, 0, np.inf))
    widths = scale.widths if scale.widths is not None and scale.widths.all() else nearest
    return scale.times[:, None] + np.outer(widths, [-0.5, 0.5])


def _cohort_lines(ax: Axes, low: Floats, high: Floats) -> None:
    """Draw period - age = cohort, and name each line where it leaves the panel."""
    first, last = low[0] - high[1], high[0] - low[1]
    for cohort in ticker.MaxNLocator(8, steps=[1, 2, 5, 10], integer=True).tick_values(first, last):
        if not first + 0.04 * (last - first) < cohort < last:
            continue
        ax.axline((low[0], low[0] - cohort), slope=1, color="white", linewidth=1.3, alpha=0.6)
        ax.axline((low[0], low[0] - cohort), slope=1, color="0.15", linewidth=0.5)
        period = min(high[0], high[1] + cohort)
        at_top = period < high[0]
        ax.annotate(
            f"b. {cohort:g}",
            (period, period - cohort),
            xytext=(0, 2) if at_top else (3, 0),
            textcoords="offset points",
            ha="center" if at_top else "left",
            va="bottom" if at_top else "center",
            fontsize=7,
            color="0.25",
            annotation_clip=False,
        )

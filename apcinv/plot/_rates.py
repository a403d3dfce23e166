"""The four classical plots of observed rates (Carstensen 2007)."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import cm, colormaps, colors, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from apcinv.core.designs import AGE, COHORT, PERIOD
from apcinv.core.scale import Scale
from apcinv.fitting.effects import rate_name, rate_unit
from apcinv.plot._cells import cell_table, read_source
from apcinv.plot._style import label, log_ticks, panels

# The horizontal axis, and the scale within which points are joined.
_PLOTS = [(AGE, PERIOD), (AGE, COHORT), (PERIOD, AGE), (COHORT, AGE)]
# Dark to light, so that the order survives printing in grey.
_SHADES = colors.ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 256)))


def rates(
    source: Any, response: object = None, *, per: float | None = None, **options: Any
) -> Figure:
    """Plot observed rates by age within period and cohort, and by period and cohort within age.

    Parallel lines in the left panels suggest an age-period model, in the right an age-cohort
    one. Rates of zero are left out of the logarithmic axis.

    Parameters
    ----------
    source : DataFrame, model or fit
    response : str, optional
        With a DataFrame, the response, unless it has a usual name.
    per : float, optional
        The unit of rates: by default 100,000 if there is exposure.
    **options
        With a DataFrame, the column arguments of `APC`, such as `exposure` and `sample`.

    Returns
    -------
    Figure
        Four panels for each sample.

    Examples
    --------
    >>> import apcinv
    >>> figure = apcinv.plot.rates(apcinv.datasets.load("us_lung_cancer"), sample="sex")
    """
    fitter, members = read_source(source, response, options)
    scales, unit = fitter.observations.grid.scales, rate_unit(fitter, per)
    is_log = fitter.response.family.link != "identity"
    figure, axes = panels(2 * len(members), 2, (4.0, 2.6), sharey=True)
    for own, member in zip(axes.reshape(-1, 4), members, strict=True):
        cells, sample = cell_table(fitter, member), fitter.observations.samples.titles[member]
        cells["rate"] = unit * cells["rate"].where((cells["rate"] > 0) | (not is_log))
        for number, (ax, (along, within)) in enumerate(zip(own, _PLOTS, strict=True)):
            ax.set_yscale("log" if is_log else "linear")
            _draw(ax, cells, scales[along], scales[within])
            title = ": ".join(filter(None, [sample, f"one line for each {scales[within].name}"]))
            rate = "" if number % 2 else rate_name(fitter, unit)
            label(ax, scales[along].name, rate, title if sample else title.capitalize())
    if is_log:
        log_ticks(axes[0, 0].yaxis)
    return figure


def _draw(ax: Axes, cells: pd.DataFrame, along: Scale, within: Scale) -> None:
    cells = cells.sort_values([within.name, along.name])
    group = cells[within.name].to_numpy()
    points = np.column_stack([along.times[cells[along.name]], cells["rate"]])
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    shade = cm.ScalarMappable(colors.Normalize(within.times[0], within.times[-1]), _SHADES)
    line_colours = shade.to_rgba(within.times[group[starts]])
    width = 1.1 if len(starts) < 30 else 0.5
    ax.add_collection(
        LineCollection(np.split(points, starts[1:]), colors=line_colours, linewidths=width)
    )
    ax.scatter(*points.T, c=shade.to_rgba(within.times[group]), s=4 * width**2, linewidths=0)
    bar = ax.figure.colorbar(
        shade, ax=ax, pad=0.02, aspect=28, ticks=ticker.MaxNLocator(5, integer=True)
    )
    bar.set_label(within.name.capitalize(), fontsize=8)
    bar.ax.tick_params(labelsize=7)

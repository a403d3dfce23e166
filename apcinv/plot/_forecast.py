"""The fan chart."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from apcinv._record import record_of
from apcinv._typing import Floats
from apcinv.core.designs import AGE, PERIOD
from apcinv.errors import APCError
from apcinv.fitting.effects import rate_name, rate_unit
from apcinv.forecasting.result import Forecast, Outlook
from apcinv.inference.estimate import describe_draws
from apcinv.plot._cells import cell_table
from apcinv.plot._style import check_series, label, log_ticks, panels

_LEVELS = {0.05: "#D3E3F0", 0.2: "#A6C8E2", 0.5: "#6FA6CF"}


def forecast(
    future: Forecast,
    *,
    ages: Sequence[object] | None = None,
    weights: Any = None,
    per: float | None = None,
) -> Figure:
    """Draw what was observed and fitted, and the forecast with 50, 80 and 95% limits.

    By default it shows counts by period or, for a forecast of rates, four ages. For a posterior
    the fitted values have limits too.

    Parameters
    ----------
    future : Forecast
    ages : list, optional
        Show the rates at these ages.
    weights : str, dict or Series, optional
        Show rates standardised to this population, such as 'who2000'.
    per : float, optional
        The unit of rates: by default 100,000 if there is exposure.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("be_lung_cancer")
    >>> fit = apcinv.APC(lung, "deaths", exposure="person_years").fit()
    >>> figure = apcinv.plot.forecast(apcinv.forecast(fit, periods=3), ages=[50, 70])
    """
    if not isinstance(future, Forecast):
        raise APCError(f"This takes the result of apcinv.forecast, not a {type(future).__name__}.")
    outlook = record_of(future)
    coverage, cells = outlook.fit, outlook.future
    fitter, scale = coverage.fitter, cells.scales[AGE]
    unit, shares = rate_unit(fitter, per), {}
    if weights is not None:
        future.standardised(weights)  # for its checks
        matched = outlook.matched(weights)
        to = f" to {weights}" if isinstance(weights, str) else ""
        shares[f"ages {matched.ages}, standardised{to}"] = unit * matched.shares
    if ages is None and weights is None and outlook.exposures is None:
        present = np.unique(cells.index[AGE])
        ages = [
            scale.labels[i]
            for i in np.unique(present[np.linspace(0, len(present) - 1, 6).astype(int)[1:-1]])
        ]
    for group in (scale.locate(age, "ages") for age in ages or ()):
        shares[f"age {scale.labels[group]}"] = unit * np.eye(len(scale))[group]
    check_series(max(len(shares), len(coverage.members)))

    size = (2.9, 2.6) if len(shares) > 1 else (6.0, 3.4)
    figure, axes = panels(len(coverage.members), max(len(shares), 1), size)
    for column, (name, by_age) in enumerate(shares.items() or [("", None)]):
        cell_weights = np.ones(cells.index.shape[1]) if by_age is None else by_age[cells.index[AGE]]
        exposures = outlook.exposures if by_age is None else None
        frames = {
            alpha: outlook.summed([PERIOD], cell_weights, exposures, alpha) for alpha in _LEVELS
        }
        covered = np.bincount(cells.index[PERIOD], cell_weights)[np.unique(cells.index[PERIOD])] > 0
        times = cells.scales[PERIOD].times[np.unique(cells.index[PERIOD])][covered]
        for s, (member, title) in enumerate(zip(coverage.members, coverage.titles, strict=True)):
            ax, rows = axes[s, column], s * len(covered) + np.flatnonzero(covered)
            _draw_fan(ax, times, {alpha: frame.iloc[rows] for alpha, frame in frames.items()})
            _draw_past(ax, outlook, member, by_age)
            what = (
                str(fitter.observations.roles.response)
                if by_age is None
                else rate_name(fitter, unit)
            )
            label(ax, "period", "" if column else what, ", ".join(filter(None, [title, name])))
            if by_age is not None and fitter.response.family.link != "identity":
                ax.set_yscale("log", nonpositive="mask")
                log_ticks(ax.yaxis)
    handles = [
        Patch(color=shade, label=f"{1 - alpha:.0%}") for alpha, shade in reversed(_LEVELS.items())
    ]
    handles = [*axes[0, 0].lines[::-1], *handles]
    figure.legend(handles=handles, loc="outside upper center", ncols=6, frameon=False, fontsize=8)
    return figure


def _draw_fan(ax: Axes, times: Floats, frames: dict[float, pd.DataFrame]) -> None:
    _draw_bands(ax, times, frames)
    marker = "_" if len(times) == 1 else ""
    ax.plot(times, frames[0.5]["estimate"], "--", color="#003F63", marker=marker, label="forecast")


def _draw_bands(ax: Axes, times: Floats, frames: dict[float, pd.DataFrame]) -> None:
    for alpha, frame in frames.items():
        limits = frame["lower"], frame["upper"]
        if len(times) == 1:
            ax.vlines(times, *limits, color=_LEVELS[alpha], linewidth=8)
        else:
            ax.fill_between(times, *limits, color=_LEVELS[alpha], linewidth=0)


def _draw_past(ax: Axes, outlook: Outlook, member: int, by_age: Floats | None) -> None:
    fitter = outlook.fit.fitter
    fitted = fitter.response.family.rate(outlook.fit.solution.predictor) * fitter.response.exposure
    cells = cell_table(fitter, member, fitted=fitted)
    weights = np.ones(len(cells)) if by_age is None else by_age[cells["age"]] / cells["exposure"]
    totals = cells[["events", "fitted"]].mul(weights, axis=0).groupby(cells["period"]).sum()
    if by_age is not None:  # leave out periods that lack one of the ages
        totals = totals[
            np.isclose(pd.Series(by_age[cells["age"]]).groupby(cells["period"]).sum(), by_age.sum())
        ]
    times = fitter.space.grid.scales[PERIOD].times[totals.index]
    if draws := outlook.fit.draws:  # its cells come in the order of the table's
        drawn = draws.latent.response.exposure[:, None] * draws.rates * np.asarray(weights)[:, None]
        sums = pd.DataFrame(drawn).groupby(cells["period"]).sum().loc[totals.index]
        bands = {alpha: pd.DataFrame(describe_draws(sums.to_numpy(), alpha)) for alpha in _LEVELS}
        _draw_bands(ax, times, bands)
    ax.plot(times, totals["fitted"], color="#003F63", linewidth=1, label="fitted")
    ax.plot(times, totals["events"], "o", color="black", markersize=2.5, label="observed")

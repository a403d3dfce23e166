"""Judge a forecast on periods that the fit has not seen."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from apcinv.core.designs import PERIOD
from apcinv.data.labels import SCALES
from apcinv.errors import APCError
from apcinv.fitting.panel import refuse_panel
from apcinv.fitting.record import fit_record
from apcinv.fitting.wording import describe_model
from apcinv.forecasting.forecast import outlook_of
from apcinv.forecasting.result import Forecast, Outlook
from apcinv.rows.observations import Observations
from apcinv.samples.split import sample_title
from apcinv.tables.content import Column, Content, Kind, Panel
from apcinv.tables.table import Table

_COLUMNS: dict[str, tuple[str, Kind]] = {
    "sample": ("Sample", "text"),
    "period": ("Period", "text"),
    "observed": ("Observed", "number"),
    "estimate": ("Forecast", "number"),
    "lower": ("Lower", "number"),
    "upper": ("Upper", "number"),
    "percent_error": ("Error %", "number"),
    "coverage": ("Coverage", "number"),
    "deviance": ("Deviance", "number"),
}


def backtest(fit: Any, periods: int, *, alpha: float = 0.05, **options: Any) -> Table:
    """Refit without the last periods, forecast them, and compare with what happened.

    Parameters
    ----------
    fit : fit
        Any that `forecast` takes.
    periods : int
        How many to hold out.
    alpha : float
    **options
        Passed to `forecast`, such as `method`.

    Returns
    -------
    Table
        For each sample and period: the `observed` total; its forecast `estimate` with `lower`
        and `upper`; `percent_error`, the cells' absolute errors over that total;
        `coverage`, the share of cells within their limits; and the cells' predictive
        `deviance`, which for a posterior is the mean over its draws.

    Examples
    --------
    >>> import apcinv
    >>> deaths = apcinv.datasets.load("dk_mortality").query("sex == 'male' and 60 <= age < 80")
    >>> fit = apcinv.APC(deaths, "deaths", exposure="person_years").fit()
    >>> apcinv.backtest(fit, 3).to_frame().period.tolist()
    [2010, 2011, 2012]
    """
    record = fit_record(fit)
    observations = record.fitter.observations
    refuse_panel(observations, "A back-test", "Fit the pooled model, without person and panel.")
    scale, index = observations.grid.scales[PERIOD], observations.grid.index[PERIOD]
    if not (isinstance(periods, Integral) and 0 < periods < len(scale) - 1):
        raise APCError(
            f"periods={periods!r} must be from 1 to {len(scale) - 2}, to leave some to fit."
        )
    assert record.refit is not None
    earlier = record.refit(record, record.fitter.on_rows(index < len(scale) - periods))
    steps = int(scale.positions[-1] - scale.positions[-1 - periods])
    future = outlook_of(earlier, steps, **options)
    frames = [_compare(future, s, observations, alpha) for s in range(len(record.members))]
    frame = pd.concat(frames, ignore_index=True)

    shown = frame.assign(sample=frame["sample"].map(sample_title))
    columns = [
        Column(header, shown[key].tolist(), kind) for key, (header, kind) in _COLUMNS.items()
    ]
    notes = [
        *earlier.warnings,
        future.assumption,
        f"Coverage is the share of cells within their {100 * (1 - alpha):g}% limits. Cells of one "
        "period share its errors, so it swings widely. Error is the sum of their absolute errors.",
    ]
    caption = f"{describe_model(record.fitter)}: back-test on the last {periods} periods"
    return Table(Content(caption, [Panel(columns[len(frames) == 1 :])], notes), frame)


def _compare(
    future: Outlook, position: int, observations: Observations, alpha: float
) -> pd.DataFrame:
    cells, name = future.future, future.fit.names[position]
    rows = observations.samples.rows[observations.samples.position(name)]
    grid, count = observations.grid, cells.index.shape[1]
    groups = [cells.scales[a].find(grid.scales[a].times)[grid.index[a, rows]] for a in range(2)]
    place = cells.find(*groups)
    rows, place = rows[place >= 0], place[place >= 0]
    observed, exposure = (
        np.bincount(place, values[rows], count)
        for values in (observations.events, observations.response.exposure)
    )
    own, spread = slice(position, position + 1), future.spreads[position]
    fit = replace(future.fit, members=future.fit.members[own])
    alone = Forecast(replace(future, fit=fit, spreads=[spread], exposures=[exposure]))
    by_cell, seen = alone.to_frame(alpha=alpha), exposure > 0
    mean = by_cell["estimate"].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):  # events where none were forecast
        deviance = spread.deviances(observed, exposure).mean(axis=1)
    scores = pd.DataFrame(
        {
            "observed": observed,
            "percent_error": np.abs(observed - mean),
            "coverage": (by_cell["lower"] <= observed) & (observed <= by_cell["upper"]),
            "deviance": deviance,
        }
    )[seen].groupby(by_cell[SCALES[PERIOD]][seen])
    totals = scores.agg(
        {"observed": "sum", "percent_error": "sum", "coverage": "mean", "deviance": "sum"}
    )
    totals["percent_error"] *= 100 / totals["observed"].abs()
    return alone.to_frame("period", alpha=alpha).join(totals, on="period", how="inner")[
        list(_COLUMNS)
    ]

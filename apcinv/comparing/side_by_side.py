"""Several fits or views in one table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from apcinv._record import find_record, record_of
from apcinv.errors import APCError
from apcinv.fitting.effects import Effects
from apcinv.fitting.record import Record
from apcinv.samples.split import sample_title
from apcinv.tables.content import Column, Content, Kind, Panel
from apcinv.tables.table import Table

_KEYS = ["part", "sample", "effect", "label"]
_STATISTICS: dict[str, tuple[str, Kind]] = {
    "nobs": ("Rows", "count"),
    "df_resid": ("Resid. df", "count"),
    "deviance": ("Deviance", "number"),
    "aic": ("AIC", "number"),
}


def side_by_side(fits: Mapping[str, Any] | Sequence[Any], **options: Any) -> Table:
    """Put several fits, or several views, in the columns of one table.

    Parameters
    ----------
    fits : dict or list
        Fits or views, by the names of their columns.
    **options
        Passed to each `to_frame`, such as ``scale="response"`` for views.

    Returns
    -------
    Table
        Estimates with standard errors. Its frame has the columns '<name> estimate' and '<name> se'.

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("be_lung_cancer")
    >>> model = apcinv.APC(lung, "deaths", exposure="person_years")
    >>> table = apcinv.side_by_side({"Drift": model.fit("Ad"), "Age": model.fit("A")})
    >>> table.to_frame().columns[4:].tolist()
    ['Drift estimate', 'Drift se', 'Age estimate', 'Age se']
    """
    if isinstance(fits, list | tuple):
        fits = {f"({number})": fit for number, fit in enumerate(fits, 1)}
    items = list(fits.values()) if isinstance(fits, Mapping) else []
    records = [find_record(item, Record) for item in items]
    are_fits = all(record and record.cov_type for record in records)
    if not items or not (are_fits or all(isinstance(item, Effects) for item in items)):
        raise APCError("side_by_side takes a dict or a list of fits, or of views, but not both.")
    frames = {str(name): _keyed(fit.to_frame(**options)) for name, fit in dict(fits).items()}
    frame = pd.concat(frames, axis=1, sort=False)
    # Rows that only a later fit has go with their effect.
    block = frame.groupby(level=_KEYS[:3], sort=False).ngroup()
    frame = frame.iloc[np.argsort(block.to_numpy(), kind="stable")]
    keys = frame.index.to_frame(index=False)
    if keys["part"].nunique() == 1:
        keys["part"] = ""
    terms = [" ".join(filter(None, key)) for key in _readable(keys)]
    columns = [Column("Parameter", terms, "text")]
    columns += [Column(name, _cells(frame[name]), "written") for name in frames]
    panels = [Panel(columns)]
    notes: list[str] = [
        f"{name}: {fit.convention}" for name, fit in dict(fits).items() if not are_fits
    ]
    for name, item in zip(frames, items, strict=True):
        fit = record_of(item) if are_fits else record_of(item).fit
        notes += [f"{name}: " + note for note in fit.warnings]
    if are_fits:
        rows = [
            Column(header, [getattr(fit, key) for fit in items], kind)
            for key, (header, kind) in _STATISTICS.items()
        ]
        panels.append(Panel([Column("Fit", list(frames), "text"), *rows]))
    frame.columns = [f"{name} {column}" for name, column in frame.columns]
    content = Content("Estimates, with standard errors in brackets", panels, notes)
    return Table(content, frame.reset_index())


def _keyed(frame: pd.DataFrame) -> pd.DataFrame:
    names = frame["sample"].map(sample_title)
    # One-sample fits line up with each other whatever their samples are called.
    keyed = frame.assign(sample=names if names.nunique() > 1 else "", part=frame.get("part", ""))
    return keyed.set_index(_KEYS)[["estimate", "se"]]


def _readable(keys: pd.DataFrame) -> list[tuple[str, ...]]:
    return list(keys.assign(effect=keys["effect"].str.replace("_", " ")).itertuples(index=False))


def _cells(own: pd.DataFrame) -> list[str]:
    columns = [Column("", own[name].tolist()) for name in ("estimate", "se")]
    decimals = max(column.decimals() for column in columns)
    estimates, errors = (replace(column, fixed_decimals=decimals).cells() for column in columns)
    return [f"{a} ({b})" if b else a for a, b in zip(estimates, errors, strict=True)]

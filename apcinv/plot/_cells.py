"""Observed rates by cell, from a model, a fit or a DataFrame."""

from typing import Any

import pandas as pd

from apcinv._record import find_record
from apcinv.core.splines import Splines
from apcinv.data.labels import SCALES
from apcinv.data.names import find_column
from apcinv.errors import APCError
from apcinv.fitting.coverage import Coverage
from apcinv.fitting.fitter import Fitter
from apcinv.models.apc.model import APC
from apcinv.plot._style import check_series


def read_source(source: Any, response: object, options: dict[str, Any]) -> tuple[Fitter, list[int]]:
    """Return the data, and the positions of the samples to draw."""
    if isinstance(source, pd.DataFrame):
        response = response or find_column(source.columns, "cases", "response=") or "cases"
        if "exposure" not in options:
            options["exposure"] = find_column(source.columns, "exposure", "exposure=")
        # Splines lift the demand for even groups, which a picture of the data does not have.
        source = APC(source, response, splines=Splines(age=2, period=2, cohort=2), **options)
    elif response is not None or options:
        raise APCError("Columns can be named only with a DataFrame: a model knows its own.")
    if (coverage := find_record(source, Coverage)) is None:
        raise APCError(f"This takes a DataFrame, a model or a fit, not a {type(source).__name__}.")
    check_series(len(coverage.members))
    return coverage.fitter, list(coverage.members)


def cell_table(fitter: Fitter, member: int, **sums: Any) -> pd.DataFrame:
    """Sum one sample's rows by cell. The columns `age`, `period` and `cohort` count groups."""
    observations = fitter.observations
    columns = dict(zip(SCALES, observations.grid.index, strict=True))
    columns |= {"events": observations.events, "exposure": observations.response.exposure, **sums}
    rows = pd.DataFrame(columns).iloc[observations.samples.rows[member]]
    cells = rows.groupby(list(SCALES), as_index=False).sum()
    return cells.assign(rate=cells["events"] / cells["exposure"])

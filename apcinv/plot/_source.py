"""The rows behind a figure of the data, from a DataFrame, a model or a fit."""

from typing import Any

import pandas as pd

from apcinv._utils.records import find_record
from apcinv.core.splines import Splines
from apcinv.data.names import find_column
from apcinv.errors import APCError
from apcinv.models.apc.model import APC
from apcinv.results.coverage import Coverage


def read_source(source: Any, response: object, options: dict[str, Any]) -> Coverage:
    if isinstance(source, pd.DataFrame):
        response = response or find_column(source.columns, "cases", "response=") or "cases"
        if "exposure" not in options:
            options["exposure"] = find_column(source.columns, "exposure", "exposure=")
        if options["exposure"] is None and list(source.columns).count(response) == 1:
            options.setdefault("family", _family_of(source[response].dropna()))
        # Splines lift the demand for even groups, which a picture of the data does not have.
        options.setdefault("splines", Splines(age=2, period=2, cohort=2))
        source = APC(source, response, **options)
    elif response is not None or options:
        raise APCError("Columns can be named only with a DataFrame: a model knows its own.")
    if (coverage := find_record(source, Coverage)) is None:
        raise APCError(f"This takes a DataFrame, a model or a fit, not a {type(source).__name__}.")
    return coverage


def _family_of(values: pd.Series) -> str:
    """A family that admits these values. Nothing is fitted, so it only chooses the axis."""
    if not pd.api.types.is_numeric_dtype(values):
        return "binomial" if values.nunique() == 2 else "poisson"
    if values.isin([0, 1]).all():
        return "binomial"
    return "gaussian" if (values < 0).any() else "poisson"

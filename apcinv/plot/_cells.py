"""Sums by cell or by wider group, from a model, a fit or a DataFrame."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from apcinv._record import find_record
from apcinv._typing import Floats
from apcinv.core.splines import Splines
from apcinv.data.names import find_column
from apcinv.errors import APCError
from apcinv.fitting.coverage import Coverage
from apcinv.fitting.record import Record
from apcinv.models.apc.model import APC
from apcinv.plot._groups import Groups

NO_RESIDUALS = "This model fits every row exactly, so it has no residuals. Fit a smaller one."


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


def sum_by(groups: Mapping[str, Groups], rows: Any, **columns: Floats) -> pd.DataFrame:
    """Sum some rows' columns. The keys, named after the scales, count groups; `rows` the rows."""
    keys = {name: each.codes for name, each in groups.items()}
    table = pd.DataFrame({name: values[rows] for name, values in (keys | columns).items()})
    return table.assign(rows=1).groupby(list(keys), as_index=False).sum()


def survey_weights(fit: Record) -> Floats:
    """Each row's survey weight, with a mean of one. It says nothing of the row's variance."""
    observations = fit.fitter.observations
    if observations.roles.survey_weights is None:
        return np.ones(len(observations.events))
    weights = observations.frame[observations.roles.survey_weights].to_numpy(dtype=float)
    return weights / weights.mean()


def check_residuals(fit: Record) -> None:
    if not fit.solution.scale > 0:
        raise APCError(NO_RESIDUALS)


def misfit(fit: Record) -> dict[str, Floats]:
    """Each row's weighted `excess` over its fitted mean, and the `variance` of that. Both add."""
    solution = fit.solution
    response = solution.response
    mean, variance = response.family.moments(solution.predictor, response.exposure)
    excess = response.weights * (response.y - mean)
    if response.persons is not None:
        excess = np.sqrt(response.weights) * response.pearson_residuals(solution.predictor)
    variance = solution.scale * variance * response.weights * survey_weights(fit)
    return {"excess": excess, "variance": variance}

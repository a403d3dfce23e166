"""Take any fit whose predictor is a sum of the three effects, ours or statsmodels'."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from apcinv._utils.arrays import Floats
from apcinv._utils.records import find_record
from apcinv.errors import APCError, check_choice
from apcinv.models.statsmodels.record import ResultRecord
from apcinv.models.statsmodels.results import is_statsmodels_result, statsmodels_record
from apcinv.results.record import Record


def additive_record(fit: object, covariates: str = "zero") -> Record:
    check_choice("covariates", covariates, ("zero", "mean"))
    record = statsmodels_record(fit) if is_statsmodels_result(fit) else find_record(fit, Record)
    if record is None or not record.is_additive:
        raise APCError(f"This takes the fit of an APC model, not a {type(fit).__name__}.")
    return replace(record, is_at_means=True) if covariates == "mean" else record


def foreign_parameters(record: Record) -> dict[str, Callable[[], Floats]]:
    """By another package's name for a parameter, what gives it as a contrast of the effects."""
    if not isinstance(record, ResultRecord):
        return {}
    return {name: partial(record.parameter_row, name) for name in record.columns}

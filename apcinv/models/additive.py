"""Take any fit whose predictor is a sum of the three effects, ours or statsmodels'."""

from dataclasses import replace

from apcinv._utils.records import find_record
from apcinv.errors import APCError, check_choice
from apcinv.models.statsmodels.results import is_statsmodels_result, statsmodels_record
from apcinv.results.record import Record


def additive_record(fit: object, covariates: str = "zero") -> Record:
    check_choice("covariates", covariates, ("zero", "mean"))
    return replace(_record_of(fit), is_at_means=True) if covariates == "mean" else _record_of(fit)


def _record_of(fit: object) -> Record:
    if is_statsmodels_result(fit):
        return statsmodels_record(fit)
    record = find_record(fit, Record)
    if record is None or record.multiplier is not None:
        raise APCError(f"This takes the fit of an APC model, not a {type(fit).__name__}.")
    return record

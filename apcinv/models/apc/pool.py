"""Join the fits of one model to several imputed data sets."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any, NoReturn

import numpy as np

from apcinv._utils.records import record_of
from apcinv.errors import APCError, listing, warn
from apcinv.inference.threads import one_thread
from apcinv.models.apc.fit import one_sample
from apcinv.models.apc.results import APCResults
from apcinv.presenting import wording
from apcinv.results.pooled import pool_records
from apcinv.results.record import Record

_ADVICE = "Fit the same model to each imputed data set."


class PooledResults(APCResults):
    """A fit from `pool`. It has no likelihood, residuals or fitted values of its own."""

    @property
    def deviance(self) -> float:
        """NaN: Rubin's rules do not pool it."""
        return np.nan

    llf = deviance

    @property
    def df_resid(self) -> float:
        """The mean over the imputations. Each estimate's t distribution has its own df."""
        mean = float(np.mean([fit.df_resid for fit in self._fits]))
        return mean if mean % 1 else int(mean)

    @property
    def scale(self) -> float:
        """The mean over the imputations."""
        return float(np.mean([fit.scale for fit in self._fits]))

    def sample(self, name: Hashable) -> APCResults:
        """Return one sample's own pooled parameters and covariance."""
        position, fits = self._record.samples.position(name), self._record.imputations
        if len(self._record.samples) == 1:
            return self
        return PooledResults(pool_records([one_sample(fit, position) for fit in fits]))

    @property
    def _fits(self) -> list[APCResults]:
        return [APCResults(fit) for fit in self._record.imputations]

    def _by_row(self, values: Any) -> NoReturn:
        raise APCError(
            "A pooled fit has no residuals or fitted values, because its rows differ between "
            "imputations. Take them from each imputation's own fit, or give predict() new rows."
        )

    def _by_answer(self, predictor: Any, index: Any) -> NoReturn:
        raise APCError(
            "The rows' probabilities of each answer are not pooled over imputations. Use "
            "apcinv.margins, or each imputation's own fit."
        )


@one_thread()
def pool(fits: Iterable[APCResults]) -> APCResults:
    """Join the fits of one model to several imputed data sets, by Rubin's rules.

    Parameters
    ----------
    fits : list of fits
        Two or more from `APC.fit`, one for each imputed data set.

    Returns
    -------
    fit
        It serves tables, views, margins, `hypothesis` and `pairwise`. Each estimate has Barnard
        and Rubin's degrees of freedom. The deviance, likelihood and AIC are NaN.

    Raises
    ------
    APCError
        If the fits are of different models. The message says what differs.

    Examples
    --------
    >>> import apcinv
    >>> gss = apcinv.datasets.load("gss_vocabulary").query("period >= 2010 and age < 40")
    >>> copies = [gss.assign(educ=gss.educ.mask(gss.age == 30, years)) for years in (12, 13, 14)]
    >>> formula = "vocab ~ apc(age, period) + educ"
    >>> models = [apcinv.APC.from_formula(formula, rows, family="gaussian") for rows in copies]
    >>> print(f"{apcinv.pool([model.fit('Ad') for model in models]).params['educ']:.1f}")
    0.3
    """
    records = _records(fits)
    first = dict(_traits(records[0]))
    for number, record in enumerate(records[1:], 2):
        for (what, advice), own in _traits(record):
            if own != (wanted := first.get((what, advice))):
                raise APCError(
                    f"Fits 1 and {number} differ in their {what}{_contrast(wanted, own)}. {advice}"
                )
    effects = [np.concatenate([s.effects for s in fit.estimate.samples]) for fit in records]
    if all(np.array_equal(own, effects[0]) for own in effects):
        warn(
            "The fits are all the same, so the errors allow for no imputation. Check that each was "
            "fitted to its own imputed data set.",
            code="same_imputations",
        )
    return PooledResults(pool_records(records))


def _records(fits: Any) -> list[Record]:
    fits = fits.values() if isinstance(fits, Mapping) else fits
    given = list(fits) if isinstance(fits, Iterable) else []
    if len(given) < 2:
        raise APCError("pool takes a list of two or more fits, one for each imputed data set.")
    for number, fit in enumerate(given, 1):
        if not isinstance(fit, APCResults):
            raise APCError(
                f"pool takes fits from APC.fit(), but item {number} is a {type(fit).__name__}."
            )
        if record_of(fit).imputations:
            raise APCError(f"Fit {number} is pooled already. Pass every imputation's own fit.")
    return [record_of(fit) for fit in given]


def _traits(fit: Record) -> Iterator[tuple[tuple[str, str], Any]]:
    """All that gives the effects their meaning, each with what to do if it differs."""
    covariates = fit.observations.covariates
    plain = {
        "family": fit.family.name,
        "answers": [*fit.family.answers],
        "columns": [f"{role} {name}" for role, name in fit.roles.named()],
        "covariates": [each.name for each in fit.space.covariates],
        "covariates that differ by sample": [c.name for c in fit.space.covariates if c.differs],
        "covariates that the model spans": covariates and covariates.absorbed,
        "samples": [*fit.observations.samples.titles],
        "chosen sample": fit.titles,
        "design": wording.restriction_name(fit.restriction, fit),
        "cov_type": fit.covariance.name,
        "replicate_scale": f"{fit.roles.replicate_scale:g}",
        "kind of model": wording.describe_model(fit),
    }
    yield from (((what, _ADVICE), value) for what, value in plain.items())
    advice = "Keep the same rows in each imputed data set, with no value left missing."
    yield ("number of rows", advice), len(fit.observations.frame)
    for scale, spline, seen in zip(fit.space.grid.scales, fit.space.splines, fit.seen, strict=True):
        advice = "Use ranges or wider groups that every imputation fills."
        yield (f"{scale.name} groups", advice), [*scale.labels]
        yield (f"samples' {scale.name} groups", advice), seen.tobytes()
        advice = "Knots that are placed by number follow the data. List them in Splines."
        yield (f"{scale.name} knots", advice), spline and [spline.kind, *spline.knots.tolist()]
    for name, series in fit.restriction.series.items():
        advice = "A series must be the same in every imputation. Make an imputed one a covariate."
        yield (f"values of {name!r}", advice), series.columns.round(10).tobytes()
    for term, state in covariates.spec.transform_state.items() if covariates else ():
        advice = (
            "It takes its centre, scale or knots from the data, so its coefficients mean something "
            "else in each fit. Write the numbers out, as in I((x - 12) / 3)."
        )
        yield (f"term {term}", advice), repr(state).encode()
    yield ("parameters", _ADVICE), [*fit.canonical.space.slices, *fit.estimate.homes]


def _contrast(first: Any, other: Any) -> str:
    if isinstance(first, list) and isinstance(other, list):
        only = [[item for item in a if item not in b] for a, b in ((first, other), (other, first))]
        first, other = (
            listing(items) or "none" for items in (only if any(only) else (first, other))
        )
    return f": {first} against {other}" if isinstance(first, str | int) else ""

"""Read the record of a fit off a statsmodels result that holds the term `apc`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from apcinv._typing import Floats
from apcinv.errors import APCError
from apcinv.fitting.fitter import Fitter
from apcinv.fitting.record import Record
from apcinv.inference.estimate import Estimate, SampleEstimate
from apcinv.inference.families import FAMILIES, Family, Response
from apcinv.inference.solver import Fitted
from apcinv.models.statsmodels.names import code_of, find_term
from apcinv.models.statsmodels.term import LearnedTerm
from apcinv.notes import Note
from apcinv.rows.observations import Observations, Roles
from apcinv.samples.restriction import Restriction
from apcinv.samples.split import split_samples

# Models that have no family to ask.
_LINKS = {
    "identity": {"RegressionModel", "MixedLM", "RLM", "QuantReg"},
    "log": {"CountModel"},
    "logit": {"Logit"},
    "probit": {"Probit"},
}


def is_statsmodels_result(fit: object) -> bool:
    return type(fit).__module__.startswith("statsmodels.") and hasattr(fit, "params")


def statsmodels_record(result: Any) -> Record:
    """Read the effects and their covariance off a statsmodels result."""
    model = result.model
    code, learned = find_term(model)
    slices = model.data.model_spec.term_slices.items()
    places = {tuple(code_of(factor) for factor in term.factors): place for term, place in slices}
    if [factors for factors in places if code in factors] != [(code,)]:
        raise APCError(
            "A view needs apc() as a term of its own, outside interactions. To compare groups, "
            "use apcinv.APC with sample=."
        )
    intercept = places.get(()) or places.get(("1",))
    if intercept is None:
        raise APCError("A view needs the formula's intercept, which is the level. Put it back.")

    exog, space = np.asarray(model.exog), learned.space
    count = exog.shape[1]
    lift = np.zeros((space.size, count))
    lift[:, places[code,]] = learned.effects
    lift[space.slices[0], intercept] = 1
    covariance = np.asarray(result.cov_params())[:count, :count]
    if _is_shifted(model) or not np.isfinite(covariance).all():
        raise APCError(
            "This result has no usable covariance for the columns of its formula. "
            "Check that the fit converged, and that it has one equation."
        )
    norm = np.sqrt(covariance.diagonal().clip(min=1e-300))
    values, vectors = np.linalg.eigh(covariance / norm / norm[:, None])
    root = lift @ (norm[:, None] * vectors * np.sqrt(values.clip(min=0)))
    nothing = np.zeros((space.size, 0))
    sample = SampleEstimate(
        lift @ np.asarray(result.params)[:count], root, nothing, lift @ _null(exog), nothing
    )
    df = float(getattr(result, "df_resid_inference", result.df_resid)) if result.use_t else np.inf
    fitter = Fitter(_observations(model, learned), space)
    predictor = space.on_cells(sample.effects, fitter.observations.grid.index)
    return Record(
        fitter,
        (0,),
        np.ones(len(exog), dtype=bool),
        restriction=Restriction(learned.design),
        solution=Fitted(fitter.response, predictor, count),
        estimate=Estimate([sample], np.zeros(0)),
        df=df,
        diagnose=_no_doubts,
    )


def _no_doubts(record: Record) -> list[Note]:
    return []


def _is_shifted(model: Any) -> bool:
    """Whether other parameters come before, or in place of, those of the formula."""
    return hasattr(model, "exog_infl") or type(model).__name__ in (
        "MNLogit",
        "OrdinalGEE",
        "NominalGEE",
    )


def _null(exog: Floats) -> Floats:
    """The engines learn the groups before they drop incomplete rows, so rank can be lost."""
    lengths = np.linalg.norm(exog, axis=0)
    lengths[lengths == 0] = 1
    null = linalg.null_space(np.linalg.qr(exog / lengths, mode="r"), 1e-11) / lengths[:, None]
    return null / np.abs(null).max(axis=0, initial=1e-300)


def _observations(model: Any, learned: LearnedTerm) -> Observations:
    kept = ~np.isin(
        learned.rows, model.data.missing_row_idx if hasattr(model.data, "missing_row_idx") else []
    )
    grid, family = learned.space.grid, _family(model)
    y = np.asarray(model.endog, dtype=float).ravel()
    if np.count_nonzero(kept) != len(y):
        raise APCError("Cannot tell which rows statsmodels used. Drop incomplete rows first.")
    logged = getattr(model, "exposure", None)
    exposure = np.ones(len(y)) if logged is None else np.exp(np.asarray(logged))
    is_rate = logged is not None or getattr(model, "offset", None) is not None
    if logged is None and is_rate and family.link == "log":
        exposure = np.exp(np.asarray(model.offset))
    roles = Roles(
        str(model.endog_names), {}, "exposure" if is_rate and family.link == "log" else None
    )
    events = y * getattr(model, "n_trials", 1)
    return Observations(
        pd.DataFrame(index=range(len(y))),
        roles,
        replace(grid, index=grid.index[:, kept]),
        split_samples([], len(y)),
        events,
        Response(family, events, exposure, np.ones(len(y))),
        (),
        (),
    )


def _family(model: Any) -> Family:
    ancestors = {kind.__name__ for kind in type(model).__mro__}
    link = next((name for name, kinds in _LINKS.items() if kinds & ancestors), "unknown")
    if hasattr(model, "family"):
        link = type(model.family.link).__name__.lower()
    base = FAMILIES[{"log": "poisson", "logit": "binomial"}.get(link, "gaussian")]
    return replace(base, title=f"statsmodels {type(model).__name__}", link=link)

"""Work with statsmodels' own models that hold the term `apc`."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from scipy import linalg

from apcinv._typing import Floats
from apcinv.errors import APCError
from apcinv.fitting.fitter import Fitter
from apcinv.fitting.parameters import Parametrization
from apcinv.fitting.record import Surface
from apcinv.inference.estimate import Estimate, SampleEstimate
from apcinv.inference.families import FAMILIES, Family, Response
from apcinv.models.statsmodels.term import LearnedTerm, PatsyTerm
from apcinv.rows.observations import Observations, Roles
from apcinv.samples.restriction import Restriction
from apcinv.samples.split import split_samples

Model = TypeVar("Model")

# Models that have no family to ask.
_LINKS = {
    "identity": {"RegressionModel", "MixedLM", "RLM", "QuantReg"},
    "log": {"CountModel"},
    "logit": {"Logit"},
    "probit": {"Probit"},
}


def name_parameters(model: Model) -> Model:
    """Give the columns of `apc` readable names in a statsmodels model or result.

    Under patsy, statsmodels' default engine, they are only numbered.

    Parameters
    ----------
    model : statsmodels model or result
        Made from a formula with `apc`. Its names are changed in place.

    Returns
    -------
    The same object.

    Examples
    --------
    >>> import apcinv, statsmodels.formula.api as smf
    >>> from apcinv import apc
    >>> lung = apcinv.datasets.load("be_lung_cancer")
    >>> model = smf.poisson("deaths ~ apc(age, period, 'Ad')", lung, exposure=lung.person_years)
    >>> apcinv.name_parameters(model).fit(disp=False).params.index[:4].tolist()
    ['Intercept', 'age_cohort_slope', 'period_cohort_slope', 'dd_age_35-39']
    """
    inner: Any = getattr(model, "model", model)
    code, learned = _find_term(inner)
    data = inner.data
    spellings: dict[str, str] = {}
    for number, name in enumerate(learned.names):
        spellings |= {f"{code}[{number}]": name, f"{code}[{name}]": name}
    spellings |= {code: learned.names[0]} if len(learned.names) == 1 else {}

    def rename(names: list[str]) -> list[str]:
        return [":".join(spellings.get(part, part) for part in name.split(":")) for name in names]

    data.param_names, data.xnames = rename(data.param_names), rename(data.xnames)
    if data.param_names == data.xnames:  # some models append their own names to xnames when fitted
        data.param_names = None
    return model


def foreign_surface(result: Any) -> Surface:
    """Read the effects and their covariance off a statsmodels result."""
    model = result.model
    code, learned = _find_term(model)
    slices = model.data.model_spec.term_slices.items()
    places = {tuple(_code_of(factor) for factor in term.factors): place for term, place in slices}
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
    layout = Parametrization(
        fitter.canonical, Restriction(learned.design), fitter.observations.samples
    )
    return Surface(
        fitter, (0,), np.ones(len(exog), dtype=bool), layout, Estimate([sample], np.zeros(0)), df
    )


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


def _code_of(factor: Any) -> str:
    return getattr(factor, "code", None) or factor.expr


def _find_term(model: Any) -> tuple[str, LearnedTerm]:
    spec = getattr(getattr(model, "data", None), "model_spec", None)
    states = dict(getattr(spec, "transform_state", {}))
    for factor, info in getattr(spec, "factor_infos", {}).items():
        terms = [
            each
            for each in info.state.get("transforms", {}).values()
            if isinstance(each, PatsyTerm)
        ]
        states |= {_code_of(factor): term.state for term in terms}
    found = [(code, state["learned"]) for code, state in states.items() if "learned" in state]
    if len(found) != 1:
        raise APCError(
            f"This takes a statsmodels model whose formula has apc() once, not {len(found)} times."
        )
    return found[0]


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

"""Whether a statsmodels result can be viewed."""

from typing import Any

import numpy as np

from apcinv.errors import APCError

_SEVERAL_EQUATIONS = {
    "MultinomialModel",
    "OrdinalGEE",
    "NominalGEE",
    "GenericZeroInflated",
    "HurdleCountModel",
}


def is_kind(model: Any, *names: str) -> bool:
    """As `isinstance`, without importing statsmodels."""
    return any(kind.__name__ in names for kind in type(model).__mro__)


def is_ordered(model: Any) -> bool:
    return is_kind(model, "OrderedModel")


def check_state(result: Any) -> None:
    """Refuse a result whose parameters and covariance are not those of one finished fit."""
    model = result.model
    if getattr(model, "exog", None) is None or getattr(model, "endog", None) is None:
        raise APCError(
            "A view needs the fitted rows, which remove_data() has taken from this result. "
            "Fit it again, and save it without remove_data."
        )
    if is_kind(model, *_SEVERAL_EQUATIONS) or np.ndim(result.params) != 1:
        raise APCError(
            f"A view takes a model with one equation, which {type(model).__name__} is not. "
            "Read its params, or fit each equation as a model of its own."
        )
    if (
        getattr(result, "regularized", False)
        or type(result).__name__.startswith(("Regularized", "L1"))
        or hasattr(model, "penal")
        or getattr(result, "method", None) == "regularized"
    ):
        raise APCError(
            "This result is penalised, so it depends on how apc() writes its columns and has no "
            "valid standard errors. Use fit() without a penalty, or apcinv.APC with splines=."
        )
    fitted = as_fitted(result)
    reported = getattr(fitted, "mle_retvals", None) or {}
    is_converged = reported.get("converged", getattr(fitted, "converged", True))
    if is_ordered(model):
        # With numerical derivatives, optimisers both stop early and fail to see that they are done.
        distance = _distance_to_maximum(result)
        if not distance < (0.3 if is_converged else 0.01):
            raise APCError(
                "This ordered model did not converge, or has no covariance. Fit it with "
                "method='bfgs', maxiter=2000, gtol=1e-7. If a group or an answer has few rows or "
                "none, merge it with its neighbour."
            )
    elif not is_converged and not (
        # Their default of 35 iterations often ends at the maximum without saying so.
        is_kind(model, "NegativeBinomial", "NegativeBinomialP")
        and _distance_to_maximum(result) < 0.01
    ):
        raise APCError(
            "This statsmodels fit did not converge. Fit it again with a larger maxiter=. If some "
            "group has no events, use smf.glm or apcinv.APC, or merge sparse groups."
        )


def as_fitted(result: Any) -> Any:
    """A constrained result is a copy that was never iterated; the fit is inside it."""
    return getattr(result, "results_constrained", result)


def _distance_to_maximum(result: Any) -> float:
    """The most standard errors by which a Newton step would move any contrast."""
    covariance = getattr(result, "normalized_cov_params", None)
    if covariance is None:
        return np.inf
    score = result.model.score(np.asarray(result.params))
    return float(np.sqrt(abs(score @ np.asarray(covariance) @ score)))

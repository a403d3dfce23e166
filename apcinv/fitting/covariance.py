"""Choose and compute the covariance of a fit."""

from dataclasses import dataclass, replace

import numpy as np

from apcinv.errors import APCError, DataError, check_choice
from apcinv.fitting.fitter import Fitter
from apcinv.fitting.sampling import sampling_of
from apcinv.inference.estimate import Estimate
from apcinv.inference.sandwich import sandwich
from apcinv.inference.small_sample import Evidence, Support, leverages
from apcinv.inference.solving.solver import Solution
from apcinv.inference.solving.system import factor
from apcinv.notes import remedy
from apcinv.rows.observations import Observations

_WORDS = {
    "nonrobust": "",
    "HC0": "Standard errors and tests are robust to unequal variances (HC0).",
    "HC1": "Standard errors and tests are robust to unequal variances (HC1).",
    "HC3": "Standard errors and tests are robust to unequal variances (HC3).",
    "cluster": "Standard errors and tests allow for clusters, on {df} df.",
    "design": "Standard errors and tests follow the survey design, on {df} df.",
}


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """A fit's effects under one kind of covariance, and the df of its t distribution."""

    cov_type: str
    estimate: Estimate
    df: float


def covariance_notes(cov_type: str, df: float) -> list[str]:
    return [_WORDS[cov_type].format(df=f"{df:.0f}")] if cov_type != "nonrobust" else []


def resolve_cov_type(observations: Observations, cov_type: str) -> str:
    """A survey design implies its sandwich."""
    check_choice("cov_type", cov_type, _WORDS)
    roles = observations.roles
    if cov_type == "cluster" and roles.cluster is None:
        raise APCError("cov_type='cluster' needs the clusters. Give the model cluster=.")
    if roles.panel and cov_type != "nonrobust" and (roles.cluster is None or "HC" in cov_type):
        raise APCError(
            remedy("cov_type", cov_type) + " takes the rows as independent, which a person's are "
            "not. Leave it out, and give the model " + remedy("cluster", roles.person) + "."
        )
    if cov_type != "nonrobust":
        return cov_type
    if roles.survey_weights is not None or roles.strata is not None:
        return "design"
    return "nonrobust" if roles.cluster is None else "cluster"


def assess(fitter: Fitter, solution: Solution, cov_type: str) -> Uncertainty:
    response = solution.response
    if cov_type == "nonrobust":
        df = solution.df_resid if response.family.has_scale else np.inf
        return Uncertainty(cov_type, fitter.estimate(solution, solution.scale), df)
    if not solution.df_resid:
        raise DataError("The model fits every row exactly, so a sandwich has no residuals to use.")
    mean, variance = response.family.moments(solution.predictor, response.exposure)
    scores = response.weights * (response.y - mean)
    sampling, df = sampling_of(fitter.observations, solution, cov_type)
    bread = fitter.estimate(solution, 1.0)
    blocks, information = fitter.effect_blocks(response.persons), response.weights * variance
    gauge, expected = bread, information
    if (column := fitter.observations.roles.survey_weights) is not None:
        expected = information * fitter.observations.frame[column].to_numpy(dtype=float)
        system = factor(solution.problem, expected, solution.pattern)
        gauge = fitter.estimate(replace(solution, system=system), 1.0)
    judged = scores
    if response.persons is not None:  # the evidence is that of the transformed regression
        judged = response.weights * response.persons.whiten(response.y - mean, response.weights)
    evidence = Evidence(bread, gauge, blocks, sampling, judged, expected, cov_type == "HC3")
    if cov_type == "HC3":
        # A row of leverage one has no residual. What rests on it gets the pooled scale.
        left = 1 - leverages(bread, blocks, information)
        scores = scores / np.where(left > 1e-8, left, np.inf)
    estimate = sandwich(bread, blocks, scores, sampling)
    return Uncertainty(cov_type, replace(estimate, support=Support(evidence)), df)

"""The thresholds of ordered answers, as shared coefficients of the same normal equations.

Let W be each row's information in its predictor, C its cross-derivatives with the thresholds, and
D the thresholds' own information. With the columns Z = C / W, the whole information is::

    [X Z]' W [X Z] + diag(0, D - Z'WZ).

So a Newton step and the covariance need only those columns and a small remainder.
"""

import numpy as np
from scipy.special import logit

from apcinv._utils.arrays import Floats
from apcinv.errors import DataError
from apcinv.inference.families import Response
from apcinv.inference.solving.system import Coefficients, Problem

_WIDEST_GAP = 30  # in log odds, between two thresholds


def linearise(
    problem: Problem, response: Response, predictor: Floats, weights: Floats, information: Floats
) -> Problem:
    """The problem whose X'WX is the information, for W = `weights` * `information`."""
    if not response.family.is_ordered:
        return problem
    rows, working = response.ordered(predictor), weights * information
    loadings = rows.loadings(information)
    remainder = rows.threshold_information(weights) - loadings.T @ (working[:, None] * loadings)
    return problem.loaded(loadings, remainder / working.sum())


def full_score(
    problem: Problem, response: Response, predictor: Floats, weights: Floats, scores: Floats
) -> Coefficients:
    """X' times the rows' weighted `scores`, with those of any thresholds in their places."""
    score = problem.score(scores)
    if response.family.is_ordered:
        score.shared[problem.thresholds, 0] = weights @ response.ordered(predictor).threshold_scores
    return score


def with_starting_thresholds(response: Response) -> Response:
    """Those that fit the answers' shares when all rows are alike."""
    if not response.family.is_ordered:
        return response
    below = logit(np.cumsum(np.bincount(response.y.astype(int)))[:-1] / len(response.y))
    return response.with_thresholds(below[1:] - below[0])


def refuse_parted_answers(response: Response, weights: Floats) -> None:
    """Refuse a threshold that has no finite estimate. The rows of zero weight are set aside."""
    if not (family := response.family).is_ordered:
        return
    is_lost = np.bincount(response.y.astype(int), weights, len(family.answers)) == 0
    is_lost[1:-1] |= np.diff([0, *family.thresholds]) > _WIDEST_GAP
    if is_lost.any():
        raise DataError(
            f"The model tells perfectly who answers above or below "
            f"{family.answers[is_lost.argmax()]!r}, or no row with weight gives that answer, so a "
            "threshold has no finite estimate. Merge it with the next answer, or use a smaller "
            "design.",
            code="parted_answers",
        )

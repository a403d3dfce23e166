"""Find the covariates that the rest of a design spans."""

from collections.abc import Callable
from itertools import compress

import numpy as np

from apcinv._utils.arrays import Bools, Floats
from apcinv.errors import NotIdentifiedError, listing
from apcinv.inference.solving.system import Problem
from apcinv.rows.covariates import Covariates

Lift = Callable[[Problem, int, Floats, Floats | None], Floats]
_TOLERANCE = 1e-6


def absorbed_columns(problem: Problem, lift: Lift, covariates: Covariates, samples: int) -> Bools:
    """The columns that the time effects and the samples' levels span without other covariates.

    Let N be an orthonormal basis of the covariates' part of the design's null space. A column is
    absorbed if its row of N has length one. A term is wholly spanned if its rows of N have full
    rank, and is then refused unless it is a margin of an interaction.
    """
    count = len(covariates.described)
    null, columns = _null_basis(problem, lift, covariates.differs, samples)
    if not null.size:
        return np.zeros(count, dtype=bool)
    is_refused = np.zeros(count, dtype=bool)
    for places in covariates.lone_terms:
        rows = null[np.isin(columns, places)]
        is_refused[places] = np.linalg.matrix_rank(rows, tol=_TOLERANCE) == len(rows)
    if is_refused.any():
        names = [each.name for each in compress(covariates.described, is_refused)]
        raise NotIdentifiedError(
            f"The covariate {listing(names, quote=True)} is already spanned by the age, period "
            "and cohort terms, the samples' levels or other covariates, so it has no "
            "coefficient of its own. Remove it, or use a design that leaves its scale out, "
            "such as 'AC' for a function of period."
        )
    return np.bincount(columns, (null**2).sum(axis=1) < 1 - 1e-9, count) == 0


def _null_basis(
    problem: Problem, lift: Lift, differs: Bools, samples: int
) -> tuple[Floats, Floats]:
    """N, and each row's column. A common column has one row, and one that differs one a sample."""
    nulls, count = problem.structure, len(differs)
    shared = []
    own: dict[int, Floats] = {}
    for s in range(samples):
        home = problem.home(s)
        shared.append(lift(problem, s, nulls.shared_null.own[home], nulls.shared_null.shared))
        moved = lift(problem, s, nulls.own_null[home], None)[-count:]
        if np.abs(moved).max(initial=0) > _TOLERANCE:
            own.setdefault(home, np.zeros((samples, *moved.shape)))[s] = moved
    moves = np.concatenate([np.array([each[-count:] for each in shared]), *own.values()], axis=2)
    is_distinct = differs | (np.arange(samples) == 0)[:, None]
    vectors, values, _ = np.linalg.svd(moves[is_distinct], full_matrices=False)
    return vectors[:, values > _TOLERANCE], np.nonzero(is_distinct)[1]

"""The two variances of a random-effects panel model."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from apcinv.errors import DataError
from apcinv.inference.estimate import Estimate
from apcinv.inference.families import Response
from apcinv.inference.persons import Persons, row_forms
from apcinv.inference.solving.block import Block
from apcinv.inference.solving.solver import Fitted, Solution, solve
from apcinv.inference.solving.system import Problem, analyse, factor
from apcinv.notes import Note, aside, remedy, warning


def random_levels(
    fixed: Problem,
    response: Response,
    effect_blocks: Sequence[Block],
    bread: Callable[[Solution], Estimate],
) -> Persons:
    """The persons with the ratio of variances of Swamy and Arora (1972), balanced or not."""
    assert fixed.persons is not None
    persons, weights, within = fixed.persons, response.weights, solve(fixed, response)
    problem = fixed.with_persons(replace(persons, is_between=True))
    pattern = analyse(problem, weights)  # the means, and so their rank, depend on the weights
    if within.df_resid <= 0 or persons.count <= pattern.rank or not within.deviance > 0:
        raise DataError(
            "Random effects need variation left over both within and between persons, but the "
            f"design fits one of them exactly ({persons.count:,} persons, {len(weights):,} rows). "
            "Use a smaller design, splines or " + remedy("panel", "fixed") + "."
        )
    system = factor(problem, weights, pattern)
    coefficients = system.solve(problem.score(weights * persons.levels(response.y, weights)))
    fitted = problem.predict(coefficients)
    squares = weights @ persons.levels(response.y - fitted, weights) ** 2
    estimate = bread(
        Solution(response, fitted, pattern.rank, problem, coefficients, pattern, pattern, system)
    )
    left = weights.sum()
    for position, block in enumerate(effect_blocks):
        own = persons.take(block.rows)
        totals = block.layout.totals(block.own, weights[block.rows], own.codes, own.count)
        left -= row_forms(totals, estimate.raw_covariance(position)).sum()
    variance = (squares - (persons.count - pattern.rank) * within.scale) / left
    ridge = within.scale / variance if variance > 0 else np.inf
    return replace(persons, ridge=ridge, variance=within.scale)


def variance_notes(solution: Fitted) -> list[Note]:
    persons = solution.response.persons
    if persons is None or not persons.ridge:
        return []
    return [
        Note(
            f"The variance is {persons.variance / persons.ridge:.6g} between persons and "
            f"{persons.variance:.6g} within them (Swamy-Arora)."
        )
    ]


def variance_alerts(solution: Fitted) -> list[Note]:
    persons = solution.response.persons
    if not (persons and np.isinf(persons.ridge)):
        return []
    text = (
        "The variance between persons came out negative and is set to zero, so this is the "
        "pooled fit."
        + aside(" Check the column of persons, and consider " + remedy("cluster") + ".")
    )
    return [warning(text, code="negative_variance")]

"""Panels: what they allow, the variances of random effects, and what fixed ones leave."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from apcinv._utils.arrays import Floats
from apcinv.core.canonical import Canonical, Parameter, ParameterMap
from apcinv.core.designs import AGE, COHORT, PERIOD, Design
from apcinv.core.series import Series
from apcinv.errors import APCError, DataError, check_choice
from apcinv.inference.estimate import Estimate
from apcinv.inference.families import FAMILIES, Response
from apcinv.inference.persons import Persons, row_forms
from apcinv.inference.solving.block import Block
from apcinv.inference.solving.solver import Fitted, Solution, solve
from apcinv.inference.solving.system import Problem, analyse, factor
from apcinv.notes import Note, aside, remedy, warning
from apcinv.rows.observations import Observations
from apcinv.rows.roles import Roles

_ABSORBED = ("level", "age_cohort_slope", "period_cohort_slope", "age_period_slope", "cohort")


def as_panel(
    roles: Roles, person: Hashable | None, panel: str | None, family: str, dispersion: str
) -> Roles:
    """Add the persons to the roles, unless the other options rule a panel out."""
    if person is None and panel is None:
        return roles
    if person is None:
        raise APCError(
            remedy("panel") + " needs the column of persons. Give " + remedy("person") + "."
        )
    fixed = remedy("panel", "fixed")
    if panel is None:
        raise APCError(
            remedy("person")
            + " needs "
            + fixed
            + ", which uses only changes within persons, or "
            + remedy("panel", "random")
            + ", which also compares persons."
        )
    check_choice("panel", panel, ("fixed", "random"))
    check_choice("family", family, FAMILIES)
    clustered = remedy("cluster", person)
    if not FAMILIES[family].is_normal:
        raise APCError(
            f"Panel models are for the normal families, not {family!r}. Use "
            + remedy("family", "gaussian")
            + " or "
            + remedy("family", "lognormal")
            + ", or pool the rows with "
            + clustered
            + " and no panel."
        )
    if panel == "random" and (roles.survey_weights is not None or dispersion == "separate"):
        option = (
            remedy("survey_weights") if dispersion == "common" else remedy("dispersion", dispersion)
        )
        raise APCError(
            "The two variances of random effects are not estimated under "
            + option
            + ". Use "
            + fixed
            + ", or pool the rows with "
            + clustered
            + " and no panel."
        )
    if roles.cluster is None and (roles.survey_weights is not None or roles.strata is not None):
        raise APCError(
            "A panel's design samples persons, not rows. Give " + clustered + ", or the "
            "sampling units that hold the persons."
        )
    return replace(roles, person=person, panel=panel)


def refuse_panel(observations: Observations, what: str, fix: str) -> None:
    if observations.persons is not None:
        raise APCError(f"{what} is not available for a panel model. " + fix)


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
    return [warning(text)]


def distinct_within(designs: Sequence[Design]) -> list[Design]:
    """The first of each set of designs that fixed effects make the same model."""
    found: dict[object, Design] = {}
    for design in designs:
        found.setdefault((design.free - {COHORT}, _has_slope(design), design.series), design)
    return list(found.values())


def _has_slope(design: Design) -> bool:
    return bool(design.trends & {AGE, PERIOD})


@dataclass(frozen=True, eq=False)
class WithinCanonical(Canonical):
    """The canonical parameter without what persons' levels absorb, and with the slope left."""

    step: int = 0

    def avoiding(self, loose: Floats) -> "Canonical":
        """The same, with the slope on a step that this change of the effects does not move."""
        start, end = (self.space.at_times(loose, cells.T) for cells in self._steps)
        known = np.flatnonzero(np.abs(end - start) < 1e-6)
        return replace(self, step=int(known[0])) if len(known) else self

    def notes(self, owner: str = "") -> tuple[str, ...]:
        return ()

    def of(
        self, design: Design, series: Mapping[str, Series], covariates: Sequence[int] = ()
    ) -> ParameterMap:
        whole = super().of(design, series, covariates)
        kept = [i for i, p in enumerate(whole.parameters) if p.effect not in _ABSORBED]
        parameters = tuple(whole.parameters[i] for i in kept)
        matrix = whole.matrix[np.array(kept, dtype=int)]
        if not _has_slope(design) or not len(self._steps[0]):
            return ParameterMap(parameters, matrix)
        start, end, length = self._step
        row = sum(
            np.diff(self.space.rows(axis, np.array([start[axis], end[axis]])), axis=0)
            for axis in (AGE, PERIOD)
        )
        label = f"from {self._describe(start)}"
        slope = Parameter("age_period_slope", "age_period_slope", float(end[PERIOD]), label)
        stacked = sparse.vstack([sparse.csr_array(row / length), matrix], format="csr")
        return ParameterMap((slope, *parameters), stacked)

    def step_of(self, slope: Parameter) -> tuple[Floats, Floats, float]:
        return self._step

    @property
    def _step(self) -> tuple[Floats, Floats, float]:
        start, end = (cells[self.step] for cells in self._steps)
        return start, end, end[AGE] - start[AGE] if any(self.space.splines) else 1.0

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        """Cells and their cohorts' next: by period, and in each from the middle age outwards."""
        cells, cohorts = self.space.grid.cell_times, self.space.grid.scales[COHORT]
        groups = cohorts.find(cells[:, COHORT])
        order = np.lexsort((cells[:, PERIOD], groups))
        follows = np.flatnonzero(np.diff(groups[order]) == 0)
        start, end = cells[order[follows]], cells[order[follows + 1]]
        if len(start):
            middle = np.median(start[start[:, PERIOD] == start[:, PERIOD].min(), AGE])
            order = np.lexsort((abs(start[:, AGE] - middle), end[:, PERIOD], start[:, PERIOD]))
            start, end = start[order], end[order]
        return start, end

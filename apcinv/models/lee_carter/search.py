"""Fit the Lee-Carter forms to one sample, from several starts."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from apcinv._utils.arrays import Bools, Floats
from apcinv.core.designs import AGE, COHORT, DESIGNS, PERIOD
from apcinv.core.splines import Spline
from apcinv.fitting.fitter import Fitter
from apcinv.inference.estimate import SampleEstimate
from apcinv.inference.families import Response
from apcinv.inference.solving.bilinear import Bilinear, Point, climb
from apcinv.inference.solving.cholesky import Cholesky
from apcinv.inference.solving.solver import Fitted
from apcinv.inference.solving.terms import Term
from apcinv.samples.restriction import Restriction

# The scales in each form, and whether age multiplies them.
FORMS = {
    "APa": {PERIOD: True},
    "ACa": {COHORT: True},
    "APaC": {PERIOD: True, COHORT: False},
    "APCa": {PERIOD: False, COHORT: True},
    "APaCa": {PERIOD: True, COHORT: True},
}


@dataclass(frozen=True, eq=False)
class Curves:
    """The effects vector, followed by the multipliers of period and of cohort at their nodes."""

    fitter: Fitter
    splines: dict[int, Spline | None]

    @cached_property
    def places(self) -> dict[int, slice]:
        places, start = {}, self.fitter.space.size
        for axis, spline in self.splines.items():
            count = len(spline.nodes if spline else self.fitter.space.grid.scales[AGE])
            places[axis], start = slice(start, start + count), start + count
        return places

    @property
    def size(self) -> int:
        return self.places[COHORT].stop

    def effect(self, axis: int, times: Floats | None = None) -> Floats:
        rows = self.fitter.space.rows(axis, times)
        return np.pad(rows, [(0, 0), (0, self.size - rows.shape[1])])

    def multiplier(self, axis: int, ages: Floats | None = None) -> Floats:
        scale, spline = self.fitter.space.grid.scales[AGE], self.splines[axis]
        ages = scale.times if ages is None else ages
        rows = np.zeros((len(ages), self.size))
        rows[:, self.places[axis]] = (
            spline.basis(ages) if spline else np.eye(len(scale))[scale.find(ages)]
        )
        return rows


@dataclass(frozen=True, eq=False)
class SampleFit:
    """One sample's fit. `conditioning` is the least eigenvalue of its scaled information."""

    estimate: SampleEstimate  # at unit scale
    converged: bool
    iterations: int
    conditioning: float


@dataclass(eq=False)
class Search:
    """Optima of one sample, by form. Larger forms start from those of smaller ones.

    Each time effect is zero at its reference. That is part of the model, not only a
    convention, where the multiplier's spline is not within the age effect's.
    """

    curves: Curves
    position: int
    references: dict[int, float]
    _optima: dict[str, Point] = field(default_factory=dict)

    def fit(self, form: str, reference_ages: dict[int, float]) -> SampleFit:
        model, best = self._model(form), self._optimum(form)
        coefficients, lifts = best.coefficients.copy(), self._lifts(form)
        free = [np.eye(span.stop - span.start) for span in model.spans]
        for (i, j), axis in zip(model.pairs, self._multiplied(form), strict=True):
            row = self.curves.multiplier(axis, np.array([reference_ages[axis]])) @ lifts[j]
            size = (row @ coefficients[model.spans[j]]).item()
            coefficients[model.spans[i]] *= size
            coefficients[model.spans[j]] /= size
            free[j] = _null_basis(row[0])
        point, allowed = Point.at(model, coefficients), linalg.block_diag(*free)
        information = allowed.T @ model.derivatives(point.predictor, point.jacobian)[1] @ allowed
        lengths = information.diagonal()
        cholesky, lift = Cholesky.pivoted(information, lengths), np.hstack(lifts)
        seen = np.flatnonzero(lengths > 0)
        scaled = information[np.ix_(seen, seen)] / np.sqrt(np.outer(lengths[seen], lengths[seen]))

        effects, nothing = lift @ coefficients, np.zeros((self.curves.size, 0))
        for axis in (axis for axis, is_multiplied in FORMS[form].items() if not is_multiplied):
            effects[self.curves.places[axis]] = 1
        roots = (
            lift @ allowed @ each for each in (cholesky.root(), cholesky.null_space(information))
        )
        estimate = SampleEstimate(effects, next(roots), nothing, next(roots), nothing)
        return SampleFit(
            estimate,
            best.converged,
            best.iterations,
            float(np.linalg.eigvalsh(scaled)[0]),
        )

    def predictor(self, form: str) -> Floats:
        return np.where(self._active(form), self._optimum(form).predictor, -np.inf)

    def _optimum(self, form: str) -> Point:
        if form not in self._optima:
            model, best = self._model(form), None
            if model.response.family.is_normal:  # the unit of the weights must not end the search
                weights = model.response.weights / model.response.weights.mean()
                model = replace(model, response=replace(model.response, weights=weights))
            for curves in self._starts(form):
                point = climb(
                    model, self._coefficients(form, curves), best.loss if best else np.inf
                )
                # Of equal optima, prefer one that was seen to converge.
                if (
                    best is None
                    or point.loss - 1e-7 * point.converged < best.loss - 1e-7 * best.converged
                ):
                    best = point
            assert best is not None
            self._optima[form] = best
        return self._optima[form]

    def _starts(self, form: str) -> list[Floats]:
        """Starting values. The local optima differ mostly in where the linear trend lies."""
        space = self.curves.fitter.space
        if len(FORMS[form]) == 1:
            start = self._additive(form[:2])
            tilted, (axis,) = start.copy(), FORMS[form]
            place = self.curves.places[axis]
            tilted[place] = np.linspace(-1, 1, place.stop - place.start)
            return [start, tilted]
        if form == "APaCa":
            return [
                self._curves("APaC"),
                self._curves("APCa"),
                self._curves("APa"),
                self._curves("ACa"),
            ]
        own = "APa" if FORMS[form][PERIOD] else "ACa"
        additive, line = self._additive("APC"), np.zeros(self.curves.size)
        for axis, sign in ((AGE, 1), (PERIOD, -1), (COHORT, 1)):
            line[space.slices[axis]] = sign * space.nodes[axis].times
        multiplied = self._multiplied(form)[0]
        effect, times = additive[space.slices[multiplied]], space.nodes[multiplied].times
        slope, bend = np.polyfit(times, effect, 1)[0], np.ptp(space.detrended(multiplied, effect))
        # Give the multiplied effect a clear trend of either sign.
        tilt = (0.5 + bend) / np.ptp(times) * (1 if multiplied == COHORT else -1)
        level = additive - slope * line * (1 if multiplied == COHORT else -1)
        return [self._curves(own), level + tilt * line, level - tilt * line]

    def _curves(self, form: str) -> Floats:
        curves = np.hstack(self._lifts(form)) @ self._optimum(form).coefficients
        for axis in {PERIOD, COHORT} - {*self._multiplied(form)}:
            curves[self.curves.places[axis]] = 1
        return curves

    def _additive(self, design: str) -> Floats:
        fitter = self.curves.fitter
        block = fitter.problem(Restriction(DESIGNS[design], DESIGNS[design])).blocks[self.position]
        effects = fitter.alone(block)
        return np.pad(effects, (0, self.curves.size - len(effects)), constant_values=1)

    def _coefficients(self, form: str, curves: Floats) -> Floats:
        """Move the time effects' values at their references into age, and express the result."""
        curves, space = curves.copy(), self.curves.fitter.space
        ages = space.nodes[AGE].times
        for axis in FORMS[form]:
            level = (self.curves.effect(axis, np.array([self.references[axis]])) @ curves).item()
            curves[space.slices[axis]] -= level
            if self.curves.splines[axis] or not space.splines[AGE]:
                curves[space.slices[AGE]] += level * self.curves.multiplier(axis, ages) @ curves
        return np.concatenate([curves[rows] for rows in self._free_nodes(form)])

    def _multiplied(self, form: str) -> list[int]:
        return [axis for axis, is_multiplied in FORMS[form].items() if is_multiplied]

    @cached_property
    def _zero_at_reference(self) -> dict[int, Floats]:
        space = self.curves.fitter.space
        return {
            axis: _null_basis(space.rows(axis, np.array([time]))[0, space.slices[axis]])
            for axis, time in self.references.items()
        }

    def _lifts(self, form: str) -> list[Floats]:
        """For each term, the matrix that takes its coefficients to the vector of curves."""
        unit, slices = np.eye(self.curves.size), self.curves.fitter.space.slices
        times = [unit[:, slices[axis]] @ self._zero_at_reference[axis] for axis in FORMS[form]]
        multipliers = [unit[:, self.curves.places[axis]] for axis in self._multiplied(form)]
        return [unit[:, slices[AGE]], *times, *multipliers]

    def _free_nodes(self, form: str) -> list[Floats]:
        """Coefficients from curves. The basis interpolates, so each is the value at one node."""
        return [
            ((lift == 1) & ((lift != 0).sum(axis=1) == 1)[:, None]).argmax(axis=0)
            for lift in self._lifts(form)
        ]

    def _model(self, form: str) -> Bilinear:
        fitter, lifts, axes = self.curves.fitter, self._lifts(form), [AGE, *FORMS[form]]
        linear = [
            Term(axis, self.curves.effect(axis) @ lift)
            for axis, lift in zip(axes, lifts, strict=False)
        ]
        multipliers = {
            axes.index(axis): Term(AGE, self.curves.multiplier(axis) @ lift)
            for axis, lift in zip(self._multiplied(form), lifts[len(axes) :], strict=True)
        }
        response = replace(self._response, weights=self._response.weights * self._active(form))
        return Bilinear(fitter.layouts[self.position], response, linear, multipliers)

    @cached_property
    def _response(self) -> Response:
        fitter = self.curves.fitter
        return fitter.response.take(fitter.observations.samples.rows[self.position])

    def _active(self, form: str) -> Bools:
        """A group with a parameter of its own and no events is fitted as zero."""
        fitter = self.curves.fitter
        layout, active = fitter.layouts[self.position], np.ones(len(self._response.y), dtype=bool)
        events = fitter.observations.events[fitter.observations.samples.rows[self.position]]
        for axis in (axis for axis in (AGE, *FORMS[form]) if not fitter.space.splines[axis]):
            active &= (layout.margin(axis, events) > 0)[layout.index[axis]]
        return active

    def rank(self, form: str) -> int:
        """The rank of the Jacobian at a generic point, with every row counted."""
        model = self._model(form)
        generic = np.random.default_rng(0).normal(size=model.spans[-1].stop)
        jacobian = model.linearise(generic)[1]
        gram = model.layout.gram(jacobian, jacobian, np.ones(model.layout.n_rows))
        return Cholesky.pivoted(gram, gram.diagonal()).rank


@dataclass(frozen=True, eq=False)
class Searches:
    """The searches of all samples, for the data or for a table simulated on the same rows."""

    curves: Curves
    references: dict[int, float]

    @cached_property
    def each(self) -> list[Search]:
        count = len(self.curves.fitter.observations.samples)
        return [Search(self.curves, s, self.references) for s in range(count)]

    def solution(self, name: str) -> Fitted:
        """The fit of a form, or of a design without multipliers."""
        fitter = self.curves.fitter
        if name not in FORMS:
            return fitter.solve(Restriction(DESIGNS[name], DESIGNS[name]))
        predictor = np.empty(len(fitter.response.y))
        for rows, search in zip(fitter.observations.samples.rows, self.each, strict=True):
            predictor[rows] = search.predictor(name)
        return Fitted(fitter.response, predictor, sum(search.rank(name) for search in self.each))

    def refit(self, names: Sequence[str], response: Response) -> list[Fitted]:
        """Fit another response, with the same knots, references and rule for the starts.

        A start at the data's optimum would be quicker, but a search that differs from the data's
        gives a statistic with another distribution.
        """
        fitter = self.curves.fitter
        # Of log rates, the events say only that no group is empty.
        events = fitter.observations.events if response.family.is_normal else response.y
        observations = replace(fitter.observations, response=response, events=events)
        curves = replace(self.curves, fitter=replace(fitter, observations=observations))
        searches = Searches(curves, self.references)
        return [searches.solution(name) for name in names]


def _null_basis(row: Floats) -> Floats:
    """A basis of the row's null space, with a column for each node but the heaviest."""
    pivot, basis = np.abs(row).argmax(), np.eye(len(row))
    basis[pivot] = -row / row[pivot]
    return np.delete(basis, pivot, axis=1)

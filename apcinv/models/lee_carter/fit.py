"""Fit a Lee-Carter form to every sample, and make its record."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from apcinv.core.designs import AGE, COHORT, DESIGNS, PERIOD
from apcinv.core.splines import Knots, make_spline
from apcinv.data.labels import SCALES
from apcinv.diagnostics.check_notes import boundary_notes, diagnose, scale_alerts
from apcinv.diagnostics.spline_misfit import spline_alerts
from apcinv.errors import APCError, DataError, counted, warn
from apcinv.fitting.fitter import Fitter
from apcinv.fitting.limits import check_fit
from apcinv.inference.estimate import Estimate
from apcinv.inference.solving.solver import Fitted
from apcinv.inference.threads import one_thread
from apcinv.models.lee_carter.search import FORMS, Curves, SampleFit, Searches
from apcinv.notes import Note, aside, warning
from apcinv.presenting.curves import Curve, effects_columns, evaluate_each
from apcinv.presenting.effects import Effects, Meaning, View
from apcinv.results.coverage import Coverage
from apcinv.results.record import Record
from apcinv.samples.restriction import Restriction

MAX_VALUES = 2000
# A fit is close to unidentified if its scaled information has an eigenvalue below the first
# figure, and so much as half of one curve has standard errors above the second.
_WEAK_EIGENVALUE, _WIDE_ERROR = 5e-3, 0.15


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best fit found of one form, for each sample."""

    curves: Curves
    form: str
    fits: list[SampleFit]
    solution: Fitted
    references: dict[int, float]
    reference_ages: dict[int, float]

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits)

    def view(self, record: Record) -> Effects:
        """The curves, with the fit's statistics among the notes."""
        shown, said = [Curve("age", Meaning("level", AGE), self.curves.effect(AGE))], []
        for axis, is_multiplied in FORMS[self.form].items():
            name = SCALES[axis]
            shown.append(Curve(name, Meaning("contrast", axis), self.curves.effect(axis)))
            said.append(f"the {name} effect is zero at {record.label(axis, self.references[axis])}")
            if is_multiplied:
                meaning = Meaning("multiplier", AGE)
                shown.append(Curve(f"{name}_interaction", meaning, self.curves.multiplier(axis)))
                age = record.label(AGE, self.reference_ages[axis])
                said[-1] += f" and its multiplier one at age {age}"
        solution, state = self.solution, "converged" if self.converged else "did not converge"
        facts = (
            f"{counted(len(solution.predictor), 'row')}, {solution.df_resid:,} residual df; "
            f"deviance {solution.deviance:.6g}; {state} after "
            f"{max(f.iterations for f in self.fits)} steps."
        )
        columns = effects_columns(record.space, evaluate_each(record, [shown] * len(self.fits)))
        meanings = {curve.effect: curve.meaning for curve in shown}
        view = View(record, f"Lee-Carter form {self.form}", columns, meanings, notes=[facts])
        return Effects(f"{self.form}: {'; '.join(said)}.", view)

    def alerts(self, record: Record) -> list[Note]:
        found = boundary_notes(record.fitter, self.solution) + spline_alerts(record)
        if not self.converged:
            text = (
                f"The {self.form} fit did not converge: the likelihood may have no maximum, "
                "and the curves and their limits should not be used."
            )
            fix = aside(" Try fewer knots or a smaller form.")
            found.append(warning(text + fix, code="not_converged"))
        elif self._is_close_to_unidentified(record):
            text = (
                f"The {self.form} fit is close to unidentified: the curves can trade a trend "
                "or a scale with little change in the fit."
            )
            fix = aside(" Rely on the fitted rates, not on single curves, or use a smaller form.")
            found.append(warning(text + fix, code="weakly_identified"))
        return found

    def doubts(self, record: Record) -> list[Note]:
        return diagnose(record) + self.alerts(record) + scale_alerts(record)

    def _is_close_to_unidentified(self, record: Record) -> bool:
        if min(fit.conditioning for fit in self.fits) >= _WEAK_EIGENVALUE:
            return False
        frame = self.view(record).to_frame()
        errors = frame["se"].fillna(np.inf).groupby([frame["sample"].map(str), frame["effect"]])
        return errors.median().max() > _WIDE_ERROR


@dataclass(eq=False)
class Forms:
    """Fits any form to one set of rows. Larger forms start from the smaller ones' optima."""

    fitter: Fitter
    knots: Mapping[int, Knots]  # of the multipliers
    curves: Curves = field(init=False)
    _searches: dict[tuple[float, ...], Searches] = field(default_factory=dict)

    def __post_init__(self) -> None:
        space, splines = self.fitter.space, self.fitter.splines
        events = np.bincount(space.grid.index[AGE], self.fitter.observations.events)
        kind = splines.kind if splines else "natural"
        multipliers = {
            axis: make_spline(kind, knots, space.grid.scales[AGE], events)
            if knots
            else space.splines[AGE]
            for axis, knots in self.knots.items()
        }
        self.curves = Curves(self.fitter, multipliers)
        if self.curves.size > MAX_VALUES:
            raise DataError(
                f"The Lee-Carter curves have {self.curves.size:,} values a sample; the limit is "
                f"{MAX_VALUES:,}. Merge groups with apcinv.regroup, or use splines."
            )
        check_fit(space, len(self.fitter.observations.samples), self.curves.size, copies=2)

    @one_thread()
    def fit(
        self, form: str, ref_age: Any = None, ref_period: object = None, ref_cohort: object = None
    ) -> tuple[Record, Optimum]:
        optimum = self.optimum(form, ref_age, ref_period, ref_cohort)
        solution, design = optimum.solution, DESIGNS[form.replace("a", "")]
        sigma = np.sqrt(solution.scale)
        samples = [replace(f.estimate, own_root=sigma * f.estimate.own_root) for f in optimum.fits]
        record = Record(
            self.fitter,
            tuple(range(len(samples))),
            solution.active,
            restriction=Restriction(design, design),
            solution=solution,
            estimate=Estimate(samples, np.zeros(0)),
            df=solution.df_resid if solution.response.family.has_scale else np.inf,
            diagnose=optimum.doubts,
            refit=partial(_refit, form, self.knots),
            multiplier=self.curves.multiplier,
            own_view=optimum.view,
        )
        for alert in optimum.alerts(record) + scale_alerts(record):
            warn(alert)
        return record, optimum

    def optimum(self, form: str, ref_age: Any, ref_period: object, ref_cohort: object) -> Optimum:
        fitter, count = self.fitter, len(self.fitter.observations.samples)
        if COHORT in FORMS[form] and (fault := fitter.space.grid.uneven_ages):
            raise DataError(
                f"The form {form!r} has a cohort term, which needs even ages. "
                + fault
                + "; or fit the form 'APa'."
            )
        is_rates = fitter.response.family.is_normal and fitter.observations.roles.exposure is None
        # Zero cells of groups that have events are fitted like any other.
        events, active = fitter.observations.events, fitter.observations.events >= 0
        for groups, spline in zip(fitter.space.grid.index, fitter.space.splines, strict=True):
            if not spline:
                key = groups * count + fitter.observations.samples.codes
                active &= np.bincount(key, events)[key] > 0
        coverage = Coverage(fitter, tuple(range(count)), active)

        def time(axis: int, value: object) -> float:
            if value is None and is_rates:  # their median would lie among the very oldest
                times = fitter.space.grid.scales[axis].times
                return coverage.nearest_usable(axis, times[len(times) // 2])
            if value is None:
                return coverage.nearest_usable(axis, coverage.pooled.median(axis))
            return coverage.time_of(axis, value, f"ref_{SCALES[axis]}")

        ages = ref_age if isinstance(ref_age, list | tuple) else (ref_age, ref_age)
        if len(ages) != 2:
            raise APCError(
                f"ref_age={ref_age!r} must be one age, or two: for period and for cohort."
            )
        reference_ages = {PERIOD: time(AGE, ages[0]), COHORT: time(AGE, ages[1])}
        references = {PERIOD: time(PERIOD, ref_period), COHORT: time(COHORT, ref_cohort)}
        searches = self.searches(references)
        fits = [search.fit(form, reference_ages) for search in searches.each]
        solution = searches.solution(form)
        return Optimum(self.curves, form, fits, solution, references, reference_ages)

    def searches(self, references: dict[int, float]) -> Searches:
        key = tuple(references.values())
        return self._searches.setdefault(key, Searches(self.curves, references))


def _refit(form: str, knots: Mapping[int, Knots], old: Record, fitter: Fitter) -> Record:
    """With the default references, since the other rows may not hold the old ones."""
    return Forms(fitter, knots).fit(form)[0]

"""Lee-Carter models with splines (Carstensen), for period, cohort or both."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from apcinv._progress import progress
from apcinv.comparing.anova import Row, make_row, rows_panel
from apcinv.core.designs import AGE, COHORT, DESIGNS, PERIOD
from apcinv.core.splines import Knots, Splines, check_knots, make_spline, smooth_scales
from apcinv.data.labels import SCALES
from apcinv.errors import APCError, check_choice, warn
from apcinv.fitting import wording
from apcinv.fitting.fitter import Fitter, make_space
from apcinv.fitting.record import Coverage
from apcinv.inference.significance import NO_TEST, likelihood_test
from apcinv.inference.threads import one_thread
from apcinv.models.lee_carter.results import LeeCarterResults
from apcinv.models.lee_carter.search import FORMS, Curves, Search
from apcinv.rows.observations import Roles, observe, sample_columns, time_columns
from apcinv.samples.restriction import Restriction
from apcinv.tables.content import Content
from apcinv.tables.table import Table

_MEANINGS = {
    "APaCa": "both effects vary with age",
    "APaC": "only the period effect varies",
    "APCa": "only the cohort effect varies",
    "APa": "no cohort effect",
    "ACa": "no period effect",
    "APC": "neither varies with age",
    "AP": "period alone, not varying",
    "AC": "cohort alone, not varying",
}


class LeeCarter:
    """The model log rate = f(age) + b_p(age) k_p(period) + b_c(age) k_c(cohort).

    Parameters
    ----------
    data, response, age, period, cohort, exposure, sample, missing
        As for `APC`. Each sample has its own curves.
    family : {'poisson', 'quasipoisson'}
    splines : Splines, optional
        For f, k_p and k_c. By default there is one parameter a group.
    period_interaction, cohort_interaction : int or list of float, optional
        The age knots of b_p and b_c; by default those of f.

    Examples
    --------
    >>> import apcinv
    >>> testis = apcinv.datasets.load("dk_testis_cancer").query("15 <= age < 60")
    >>> splines = apcinv.Splines(age=6, period=6, cohort=6)
    >>> model = apcinv.LeeCarter(testis, "cases", exposure="person_years", splines=splines)
    >>> fit = model.fit("APa", ref_age=30, ref_period=1980)
    >>> fit.converged, fit.df_resid
    (True, 2414)
    """

    def __init__(
        self,
        data: pd.DataFrame,
        response: Hashable,
        *,
        age: Hashable | None = None,
        period: Hashable | None = None,
        cohort: Hashable | None = None,
        exposure: Hashable | None = None,
        sample: Hashable | Sequence[Hashable] | None = None,
        family: str = "poisson",
        splines: Splines | None = None,
        period_interaction: Knots = None,
        cohort_interaction: Knots = None,
        missing: str = "raise",
    ) -> None:
        check_choice("family", family, ("poisson", "quasipoisson"))
        times = time_columns(data, {"age": age, "period": period, "cohort": cohort})
        roles = Roles(response, times, exposure, samples=sample_columns(sample))
        observations = observe(data, roles, family, missing, smooth_scales(splines))
        self._knots = {
            PERIOD: check_knots("period_interaction", period_interaction),
            COHORT: check_knots("cohort_interaction", cohort_interaction),
        }
        self._use(Fitter(observations, make_space(observations, splines), splines=splines))

    def _use(self, fitter: Fitter) -> None:
        grid, splines = fitter.space.grid, fitter.splines
        events = np.bincount(grid.index[AGE], fitter.observations.events)
        kind = splines.kind if splines else "natural"
        multipliers = {
            axis: make_spline(kind, knots, grid.scales[AGE], events)
            if knots
            else fitter.space.splines[AGE]
            for axis, knots in self._knots.items()
        }
        self._fitter, self._curves = fitter, Curves(fitter, multipliers)
        self._searches: dict[tuple[float, ...], list[Search]] = {}

    @one_thread()
    def fit(
        self,
        form: str = "APa",
        *,
        ref_age: Any = None,
        ref_period: object = None,
        ref_cohort: object = None,
    ) -> LeeCarterResults:
        """Fit one form, by joint Newton steps from several starts.

        Parameters
        ----------
        form : {'APa', 'ACa', 'APaC', 'APCa', 'APaCa'}
            An 'a' after P or C lets that effect vary with age.
        ref_age : age, or (age for period, age for cohort), optional
            Where the multipliers are one.
        ref_period, ref_cohort : optional
            Where the effects are zero. All default to the median among cases.

        Returns
        -------
        LeeCarterResults
            A warning says if it did not converge, or is close to unidentified.
        """
        check_choice("form", form, FORMS)
        fit = self._fit(form, ref_age, ref_period, ref_cohort)
        for alert in fit._alerts():
            warn(alert)
        return fit

    @one_thread()
    def anova(self, *, ref_period: object = None, ref_cohort: object = None) -> Table:
        """Tabulate the five forms beside APC, AP and AC, each tested against APaCa.

        The p-values are approximate, since APaCa is not identified under the smaller models.
        """
        fits = {
            form: self._fit(form, None, ref_period, ref_cohort)
            for form in progress(FORMS, "Fitting")
        }
        solutions: dict[str, Any] = {form: fit._solution for form, fit in fits.items()}
        for name in ("APC", "AP", "AC"):
            solutions[name] = self._fitter.solve(Restriction(DESIGNS[name], DESIGNS[name]))
        rows: list[Row] = []
        for name, meaning in _MEANINGS.items():
            test = likelihood_test(solutions[name], solutions["APaCa"]) if rows else NO_TEST
            rows.append(make_row(self._fitter, solutions[name], name, meaning, test))
        frame, panel = rows_panel(rows, self._fitter.response.family, is_wald=False)
        notes = ["The p-values are approximate: under the smaller models APaCa is not identified."]
        if failed := [form for form, fit in fits.items() if not fit.converged]:
            notes.append(f"{' and '.join(failed)} did not converge; the deviance may be too high.")
            warn(notes[-1])
        caption = f"Lee-Carter forms. {wording.describe_model(self._fitter)}: tests against APaCa"
        return Table(
            Content(caption, [panel], notes + wording.knot_notes(self._fitter.space)), frame
        )

    def _fit(
        self, form: str, ref_age: Any, ref_period: object, ref_cohort: object
    ) -> LeeCarterResults:
        fitter, count = self._fitter, len(self._fitter.observations.samples)
        # Zero cells of groups that have events are fitted like any other.
        has_events = [
            np.bincount(key, fitter.observations.events)[key] > 0
            for key, spline in zip(
                fitter.space.grid.index * count + fitter.observations.samples.codes,
                fitter.space.splines,
                strict=True,
            )
            if not spline
        ]
        coverage = Coverage(
            fitter, tuple(range(count)), np.all([fitter.response.y >= 0, *has_events], axis=0)
        )

        def time(axis: int, value: object) -> float:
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
        searches = self._searches.setdefault(
            tuple(references.values()), [Search(self._curves, s, references) for s in range(count)]
        )
        fits = [search.fit(form, reference_ages) for search in searches]
        return LeeCarterResults(self, form, fits, references, reference_ages)

    def __repr__(self) -> str:
        return f"<Lee-Carter: {wording.describe_model(self._fitter)}>"

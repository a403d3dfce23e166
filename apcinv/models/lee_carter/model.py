"""Lee-Carter models with splines (Carstensen), for period, cohort or both."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from apcinv._utils.progress import progress
from apcinv.comparing.table import rows_panel, statistic_name
from apcinv.comparing.table_rows import Row, make_row
from apcinv.core.designs import COHORT, DESIGNS, PERIOD
from apcinv.core.splines import Knots, Splines, check_knots, smooth_scales
from apcinv.diagnostics.check_notes import rejections, sparsity_notes
from apcinv.diagnostics.checks import run_checks
from apcinv.errors import check_choice, warn
from apcinv.fitting.fitter import Fitter, make_space
from apcinv.inference.deviance_tests import NO_TEST, likelihood_test, pearson_test
from apcinv.inference.threads import one_thread
from apcinv.models.lee_carter.fit import Forms
from apcinv.models.lee_carter.results import LeeCarterResults
from apcinv.models.lee_carter.search import FORMS
from apcinv.notes import Weight, aside, warning
from apcinv.presenting import wording
from apcinv.results.coverage import Coverage
from apcinv.rows.observations import observe, sample_columns, time_columns
from apcinv.rows.roles import Roles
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
_ADJUSTED = (
    aside("Report the adjusted p,", instead="The adjusted p is")
    + " an F-test on Pearson's scale. It allows for overdispersion, but is "
    "rough where counts are few."
)


class LeeCarter:
    """The model log rate = f(age) + b_p(age) k_p(period) + b_c(age) k_c(cohort).

    Parameters
    ----------
    data, response, age, period, cohort, exposure, weights, sample, missing
        As for `APC`. Each sample has its own curves. The form 'APa' takes uneven ages.
    family : {'poisson', 'quasipoisson', 'lognormal'}
        'lognormal' is least squares on log rates, and needs no counts.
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
        weights: Hashable | None = None,
        sample: Hashable | Sequence[Hashable] | None = None,
        family: str = "poisson",
        splines: Splines | None = None,
        period_interaction: Knots = None,
        cohort_interaction: Knots = None,
        missing: str = "raise",
    ) -> None:
        check_choice("family", family, ("poisson", "quasipoisson", "lognormal"))
        times = time_columns(data, {"age": age, "period": period, "cohort": cohort})
        roles = Roles(response, times, exposure, weights, samples=sample_columns(sample))
        observations = observe(data, roles, family, missing, smooth_scales(splines), any_ages=True)
        knots = {
            PERIOD: check_knots("period_interaction", period_interaction),
            COHORT: check_knots("cohort_interaction", cohort_interaction),
        }
        self._fitter = Fitter(observations, make_space(observations, splines), splines=splines)
        self._forms = Forms(self._fitter, knots)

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
            Where the effects are zero. All default to the median among cases, or for rates
            alone to the middle group.

        Returns
        -------
        LeeCarterResults
            A warning says if it did not converge, or is close to unidentified.
        """
        check_choice("form", form, FORMS)
        return LeeCarterResults(*self._forms.fit(form, ref_age, ref_period, ref_cohort))

    @one_thread()
    def anova(self, *, ref_period: object = None, ref_cohort: object = None) -> Table:
        """Tabulate the five forms beside APC, AP and AC, each tested against APaCa.

        The p-values are approximate, since APaCa is not identified under the smaller models.
        With uneven ages only AP is tested, against APa.
        """
        uneven = self._fitter.space.grid.uneven_ages
        names = ["APa", "AP"] if uneven else list(_MEANINGS)
        fits = {
            form: self._forms.optimum(form, None, ref_period, ref_cohort)
            for form in progress([form for form in FORMS if form in names], "Fitting")
        }
        solutions: dict[str, Any] = {form: fit.solution for form, fit in fits.items()}
        for name in (name for name in names if name not in FORMS):
            solutions[name] = self._fitter.solve(Restriction(DESIGNS[name], DESIGNS[name]))
        rows: list[Row] = []
        largest = solutions[names[0]]
        for name in names:
            test = likelihood_test(solutions[name], largest) if rows else NO_TEST
            row = make_row(self._fitter, solutions[name], name, _MEANINGS[name])
            adjusted = pearson_test(solutions[name], largest).pvalue
            rows.append(row._replace(**test._asdict(), adjusted_pvalue=adjusted))
        doubts = rejections(run_checks(self._fitter, largest), self._fitter.observations)
        doubts += sparsity_notes(self._fitter, largest)
        is_in_doubt = any(note.weight == Weight.WARNING for note in doubts)
        family = self._fitter.response.family
        frame, panel = rows_panel(rows, family, statistic_name(family), shows_adjusted=is_in_doubt)
        notes: list[str] = [
            "The forms with a cohort term are left out, since they need even ages."
            + aside(" " + uneven + ".")
            if uneven
            else "The p-values are approximate: under the smaller models APaCa is not identified."
        ]
        if failed := [form for form, fit in fits.items() if not fit.converged]:
            text = f"{' and '.join(failed)} did not converge; the deviance may be too high."
            notes.append(warning(text, code="not_converged"))
            warn(notes[-1])
        notes += [*doubts, _ADJUSTED] if is_in_doubt else doubts
        notes += wording.knot_notes(self._fitter.space)
        model = wording.describe_model(self._record)
        caption = f"Lee-Carter forms. {model}: tests against {names[0]}"
        return Table(Content(caption, [panel], notes), frame)

    @property
    def _record(self) -> Coverage:
        return Coverage.of_all(self._fitter)

    def __repr__(self) -> str:
        return f"<Lee-Carter: {wording.describe_model(self._record)}>"

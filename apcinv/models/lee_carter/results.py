"""The result of fitting a Lee-Carter model."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from apcinv._typing import Floats, Ints
from apcinv.comparing.checks import boundary_notes
from apcinv.core.designs import AGE
from apcinv.data.columns import check_frame
from apcinv.data.labels import SCALES
from apcinv.errors import APCError, check_choice, counted
from apcinv.fitting.curves import Curve, effects_frame, evaluate
from apcinv.fitting.effects import Effects, Meaning
from apcinv.fitting.fitter import Fitter
from apcinv.inference.estimate import Estimate
from apcinv.inference.significance import critical_value
from apcinv.inference.solver import Fitted
from apcinv.inference.threads import one_thread
from apcinv.models.lee_carter.search import FORMS, Curves, SampleFit
from apcinv.rows.new_rows import new_exposure, new_samples, new_times, refuse_unseen
from apcinv.tables.table import Table

# A fit is close to unidentified if its scaled information has an eigenvalue below the first
# figure, and so much as half of one curve has standard errors above the second.
_WEAK_EIGENVALUE, _WIDE_ERROR = 5e-3, 0.15


@dataclass(frozen=True, eq=False, repr=False)
class LeeCarterResults:
    """A fit, from `LeeCarter.fit`. Standard errors come from the joint observed information.

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("us_lung_cancer").query("sex == 'male'")
    >>> fit = apcinv.LeeCarter(lung, "cases", exposure="person_years").fit("APa", ref_age=60)
    >>> fit.to_frame().effect.unique().tolist()
    ['age', 'period', 'period_interaction']
    """

    _model: Any
    form: str
    _fits: list[SampleFit]
    _references: dict[int, float]
    _reference_ages: dict[int, float]

    @property
    def converged(self) -> bool:
        """Whether the best optimum found is a maximum, to full precision."""
        return all(fit.converged for fit in self._fits)

    @property
    def deviance(self) -> float:
        return self._solution.deviance

    @property
    def df_resid(self) -> int:
        return self._solution.df_resid

    @property
    def nobs(self) -> int:
        return len(self._solution.predictor)

    @property
    def scale(self) -> float:
        """One, or deviance / df_resid if quasi-Poisson."""
        return self._solution.scale

    @property
    def llf(self) -> float:
        return self._solution.loglik

    @property
    def aic(self) -> float:
        return -2 * self.llf + 2 * self._solution.rank

    @property
    def predictor(self) -> pd.Series:
        """The fitted log rates."""
        return pd.Series(self._solution.predictor, self._fitter.observations.frame.index, copy=True)

    @property
    def fittedvalues(self) -> pd.Series:
        """The fitted counts."""
        return np.exp(self.predictor) * self._solution.response.exposure

    def to_frame(self, **options: Any) -> pd.DataFrame:
        """Return the curves, with the options and columns of a view's `to_frame`.

        `effect` is `age` (f), `period` and `cohort` (k), and `period_interaction` and
        `cohort_interaction` (b), which stay multipliers on the response scale.
        """
        return self._effects.to_frame(**options)

    def summary(self, **options: Any) -> Table:
        """Return the curves as a table, with the fit's statistics."""
        state = "converged" if self.converged else "did not converge"
        facts = f"{counted(self.nobs, 'row')}, {self.df_resid:,} residual df; deviance "
        facts += (
            f"{self.deviance:.6g}; {state} after {max(f.iterations for f in self._fits)} steps."
        )
        return self._effects.summary(**options)._with_notes([facts, *self._alerts()])

    def predict(self, new_rows: pd.DataFrame | None = None) -> pd.Series:
        """Predict counts for rows with two times, the sample, and the exposure (1 for rates)."""
        return self.fittedvalues if new_rows is None else self.predict_limits(new_rows)["estimate"]

    @one_thread()
    def predict_limits(
        self,
        new_rows: pd.DataFrame,
        *,
        method: str = "delta",
        alpha: float = 0.05,
        draws: int = 2000,
        seed: int | None = 0,
    ) -> pd.DataFrame:
        """Predict expected counts, with confidence limits.

        Parameters
        ----------
        new_rows : DataFrame
            As for `predict`.
        method : {'delta', 'simulation'}
            Linearise the log rate, or take quantiles over normal draws of the parameters.
        alpha, draws, seed

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`, indexed like `new_rows`.
        """
        check_choice("method", method, ("delta", "simulation"))
        check_frame(new_rows, "new_rows")
        if not (isinstance(draws, int) and 2 <= draws <= 200_000_000 / len(new_rows)):
            raise APCError(
                f"draws={draws!r} must be 2 or more, and draws times rows 200 million at most."
            )
        observations, space = self._fitter.observations, self._fitter.space
        times = new_times(space, observations.roles.times, new_rows)
        for axis in (AGE, *FORMS[self.form]):
            has_groups = not space.splines[axis] or (
                axis == AGE and not all(self._curves.splines.values())
            )
            refuse_unseen(space.grid.scales[axis], times[axis] if has_groups else times[axis][:0])
        codes, result = new_samples(observations.samples, new_rows), np.empty((4, len(new_rows)))
        margin, rng = critical_value(alpha, self._df), np.random.default_rng(seed)
        for s in np.unique(codes).tolist():
            own, estimate = times[:, codes == s], self._estimate.only(s)
            rows = [
                self._curves.effect(axis, own[axis]) if axis in (AGE, *FORMS[self.form]) else None
                for axis in range(3)
            ]
            value, jacobian = self._linearise(s, rows, own[AGE])
            se = estimate.mean(jacobian)[1]
            rate = np.where(self._in_empty_group(s, own), 0, np.exp(value + 0 * se))
            spread = [rate * se, rate * np.exp(-margin * se), rate * np.exp(margin * se)]
            if method == "simulation":
                sample = estimate.samples[0]
                noise = sample.own_root @ rng.standard_normal((sample.own_root.shape[1], draws))
                simulated = np.exp(self._evaluate(sample.effects[:, None] + noise, rows, own[AGE]))
                spread = [
                    simulated.std(axis=1),
                    *np.quantile(simulated, [alpha / 2, 1 - alpha / 2], axis=1),
                ] + 0 * se
            result[:, codes == s] = [rate, *spread]
        result *= new_exposure(observations, new_rows)
        return pd.DataFrame(result.T, new_rows.index, ["estimate", "se", "lower", "upper"])

    def __repr__(self) -> str:
        return f"<Lee-Carter fit of form {self.form}; see summary()>"

    @property
    def _curves(self) -> Curves:
        return self._model._curves

    @property
    def _fitter(self) -> Fitter:
        return self._curves.fitter

    @property
    def _df(self) -> float:
        return self.df_resid if self._fitter.response.family.has_scale else np.inf

    @cached_property
    def _solution(self) -> Fitted:
        predictor = np.empty(len(self._fitter.response.y))
        for rows, fit in zip(self._fitter.observations.samples.rows, self._fits, strict=True):
            predictor[rows] = fit.predictor
        return Fitted(self._fitter.response, predictor, sum(fit.rank for fit in self._fits))

    @cached_property
    def _estimate(self) -> Estimate:
        sigma = np.sqrt(self.scale)
        samples = [
            replace(fit.estimate, own_root=sigma * fit.estimate.own_root) for fit in self._fits
        ]
        return Estimate(samples, np.zeros(0))

    @cached_property
    def _effects(self) -> Effects:
        form, curves, scales = FORMS[self.form], self._curves, self._fitter.space.grid.scales
        shown = [Curve("age", Meaning("level", AGE), curves.effect(AGE))]
        said = []
        for axis, is_multiplied in form.items():
            name = SCALES[axis]
            shown.append(Curve(name, Meaning("contrast", axis), curves.effect(axis)))
            said.append(
                f"the {name} effect is zero at {_label(scales[axis], self._references[axis])}"
            )
            if is_multiplied:
                meaning = Meaning("multiplier", AGE)
                shown.append(Curve(f"{name}_interaction", meaning, curves.multiplier(axis)))
                age = _label(scales[AGE], self._reference_ages[axis])
                said[-1] += f" and its multiplier one at age {age}"
        names = self._fitter.observations.samples.names
        parts = [evaluate(name, shown, self._estimate.only(s)) for s, name in enumerate(names)]
        return Effects(
            f"{self.form}: {'; '.join(said)}.",
            f"Lee-Carter form {self.form}",
            effects_frame(self._fitter.space, parts),
            {curve.effect: curve.meaning for curve in shown},
            self._fitter,
            self._df,
        )

    def _evaluate(self, vectors: Floats, rows: list[Any], ages: Floats) -> Floats:
        """The predictor, given rows for the three effects, at each column of curves."""
        total = rows[AGE] @ vectors
        for axis in FORMS[self.form]:
            total = total + (self._curves.multiplier(axis, ages) @ vectors) * (rows[axis] @ vectors)
        return total

    def _linearise(self, position: int, rows: list[Any], ages: Floats) -> tuple[Floats, Floats]:
        """The predictor and its derivative in the vector of curves."""
        curves, jacobian = self._fits[position].estimate.effects, rows[AGE].copy()
        for axis in FORMS[self.form]:
            multiplier = self._curves.multiplier(axis, ages)
            jacobian += (multiplier @ curves)[:, None] * rows[axis] + (rows[axis] @ curves)[
                :, None
            ] * multiplier
        return self._evaluate(curves, rows, ages), jacobian

    def _in_empty_group(self, position: int, times: Floats) -> Ints:
        fitter = self._fitter
        layout, found = fitter.layouts[position], np.zeros(times.shape[1], dtype=bool)
        events = fitter.observations.events[fitter.observations.samples.rows[position]]
        for axis in (axis for axis in (AGE, *FORMS[self.form]) if not fitter.space.splines[axis]):
            is_empty = (layout.margin(axis, events) == 0) & (layout.margin(axis, events + 1) > 0)
            found |= np.isin(
                fitter.space.grid.scales[axis].find(times[axis]), np.flatnonzero(is_empty)
            )
        return found

    def _alerts(self) -> list[str]:
        alerts = boundary_notes(self._fitter, self._solution)
        if not self.converged:
            alerts.append(
                f"The {self.form} fit did not converge: the likelihood may have no maximum, and "
                "the curves and their limits should not be used. Try fewer knots or a smaller form."
            )
        elif self._is_close_to_unidentified():
            alerts.append(
                f"The {self.form} fit is close to unidentified: the curves can trade a trend or a "
                "scale with little change in the fit. Rely on the fitted rates, not on single "
                "curves, or use a smaller form."
            )
        return alerts

    def _is_close_to_unidentified(self) -> bool:
        frame = self._effects._frame
        errors = (
            frame["se"].fillna(np.inf).groupby([frame["sample"].map(str), frame["effect"]]).median()
        )
        weakest = min(fit.conditioning for fit in self._fits)
        return weakest < _WEAK_EIGENVALUE and errors.max() > _WIDE_ERROR

    def _refit(self, fitter: Fitter) -> "LeeCarterResults":
        """The same form on other rows, whose range may not hold the references."""
        model = copy.copy(self._model)
        model._use(fitter)
        return model.fit(self.form)


def _label(scale: Any, time: float) -> str:
    return scale.labels_at(np.array([time]))[0]

"""The result of sampling a Bayesian APC model."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from apcinv._typing import Floats
from apcinv.core.designs import DESIGNS
from apcinv.data.labels import SCALES
from apcinv.errors import APCError, NotIdentifiedError, listing
from apcinv.fitting.curves import Curve, effects_fields, evaluate
from apcinv.fitting.effects import Effects, Meaning, rate_unit
from apcinv.fitting.fitter import Fitter
from apcinv.fitting.parameters import Parametrization
from apcinv.fitting.record import Surface
from apcinv.fitting.wording import describe_model
from apcinv.inference.estimate import Estimate, describe_draws
from apcinv.inference.sampler import Draws
from apcinv.inference.solver import Fitted
from apcinv.models.bayes.priors import Walk
from apcinv.samples.restriction import Restriction
from apcinv.tables.estimates import estimates_table
from apcinv.tables.table import Table

MAX_RHAT, MIN_ESS = 1.01, 400


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws from `BayesAPC.fit`. Views, figures, `forecast` and `backtest` accept it.

    In its tables `estimate` is the posterior mean, `se` the posterior standard deviation, and
    `lower` and `upper` are quantiles of the draws.

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("be_lung_cancer")
    >>> post = apcinv.BayesAPC(lung, "deaths", exposure="person_years").fit(seed=1)
    >>> post.to_frame().query("effect == 'log_precision'").label.tolist()
    ['age', 'period', 'cohort']
    """

    _model: Any
    _draws: Draws
    _entropy: int

    @property
    def deviance(self) -> float:
        """The posterior mean of the deviance over the cells."""
        return float(self._deviances.mean())

    @property
    def effective_parameters(self) -> float:
        """The mean deviance less the deviance at the mean predictor."""
        at_mean = self._model._latent.response.unit_deviances(self._predictors.mean(axis=1))
        return self.deviance - float(at_mean.sum())

    @property
    def dic(self) -> float:
        """The deviance information criterion: `deviance` plus `effective_parameters`."""
        return self.deviance + self.effective_parameters

    def to_frame(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the canonical parameter and the log precisions, with `ess` and `rhat`."""
        described = self._surface.parametrization.parts[0].mapping.parameters
        keys = [(p.effect, p.time, p.label) for p in described]
        keys += [("log_precision", np.nan, name) for name in self._model._names]
        frame = pd.DataFrame(keys, self._names, ["effect", "time", "label"])
        values = describe_draws(self._parameters, alpha)
        columns: dict[str, Any] = {"estimate": values.pop("estimate"), "se": values.pop("se")}
        columns |= {"statistic": np.nan, "pvalue": np.nan, **values, **self._convergence}
        return frame.assign(part="common", sample=None, **columns)[
            ["part", "sample", *frame, *columns]
        ]

    def summary(self, *, alpha: float = 0.05) -> Table:
        """Return `to_frame` as a table, with the DIC and any doubts about convergence."""
        count, chains = self._draws.x.shape[:2]
        priors = [f"{w.scale.name} RW{w.order}{' with heterogeneity' * w.het}" for w in self._walks]
        notes = [
            f"{chains} chains of {count:,} draws. Deviance {self.deviance:.1f}, "
            f"{self.effective_parameters:.1f} effective parameters, DIC {self.dic:.1f}.",
            f"Means, standard deviations and {100 * (1 - alpha):g}% credible limits. The age, "
            "period and cohort rows are double differences.",
            *self._alerts(),
            *self._fitter.observations.notes,
        ]
        cells = "; cell heterogeneity" * self._model._has_cells
        caption = f"Bayesian {describe_model(self._fitter)}: {', '.join(priors)}{cells}"
        return estimates_table(self.to_frame(alpha=alpha), caption, notes)

    def draws(self) -> pd.DataFrame:
        """Return one row a draw, indexed by chain and draw: the parameters and the deviance."""
        count, chains = self._draws.x.shape[:2]
        index = pd.MultiIndex.from_product([range(count), range(chains)], names=["draw", "chain"])
        frame = pd.DataFrame(self._parameters.T, index, self._names).assign(
            deviance=self._deviances
        )
        return frame.swaplevel().sort_index()

    def rates(self, *, per: float | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return each cell's `observed` and fitted rate; per 100,000 if there is exposure."""
        response, unit = self._model._latent.response, rate_unit(self._fitter, per)
        fitted = describe_draws(unit * response.family.rate(self._predictors), alpha)
        return self._by_cell({"observed": unit * response.y / response.exposure} | fitted)

    def heterogeneity(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return each cell's own term, and the probability that it is `positive`."""
        if not self._model._has_cells:
            raise APCError("The model has no cell heterogeneity. Give it overdispersion=True.")
        terms = self._cell_terms
        return self._by_cell(describe_draws(terms, alpha) | {"positive": (terms > 0).mean(axis=1)})

    def effects(self) -> Effects:
        """Return the raw effects, each summing to zero, where the priors identify them.

        That takes RW1 on all three, with heterogeneity on at most one; or a dropped effect, or a
        covariate, whose coefficient is given too. Under RW1 the slopes come from the prior alone.
        """
        if not self._has_raw_effects:
            raise NotIdentifiedError(
                "These priors leave the linear trend open, so raw effects wander from draw to "
                "draw. Use apcinv.detrend, drifts or carstensen, or priors='rw1'."
            )
        values = self._raw_effects
        unit, curves, start = np.eye(sum(map(len, values.values()))), [], 0
        for name, block in values.items():
            axis = next((a for a, scale in enumerate(SCALES) if name.startswith(scale)), None)
            kind: Any = "level" if axis is None else "contrast" if name in SCALES else "multiplier"
            curves.append(Curve(name, Meaning(kind, axis), unit[start : start + len(block)]))
            start += len(block)
        part = evaluate(None, curves, Estimate.of_draws(np.vstack(list(values.values()))))
        convention = (
            "Each effect without a covariate sums to zero; the priors settle the linear trend."
        )
        return Effects(convention, **effects_fields(self._surface, "raw effects", [part]))

    def __repr__(self) -> str:
        return f"<Posterior of a {describe_model(self._fitter)}; see summary()>"

    @property
    def _fitter(self) -> Fitter:
        return self._model._fitter

    @property
    def _walks(self) -> list[Walk]:
        return self._model._walks

    # The private arrays below have one column a draw.

    @property
    def _field(self) -> Floats:
        return _by_draw(self._draws.x)

    @property
    def _predictors(self) -> Floats:
        return _by_draw(self._draws.predictor)

    @property
    def _log_precisions(self) -> dict[str, Floats]:
        return dict(zip(self._model._names, _by_draw(self._draws.log_precisions), strict=True))

    @property
    def _cell_terms(self) -> Floats:
        return self._predictors - self._model._latent.design @ self._field

    @property
    def _expected_counts(self) -> Floats:
        response = self._model._latent.response
        return response.exposure[:, None] * response.family.rate(self._predictors)

    @cached_property
    def _deviances(self) -> Floats:
        return self._model._latent.response.unit_deviances(self._predictors.T).sum(axis=1)

    @cached_property
    def _vectors(self) -> Floats:
        """The effects vector, with the intercept in the age effect."""
        space, field = self._fitter.space, self._field
        vectors = np.zeros((space.size, field.shape[1]))
        vectors[space.slices[0]] = field[0]
        for walk in self._walks:
            factors = walk.factors(walk.scale.times)[:, None]
            vectors[space.slices[walk.axis]] += factors * walk.path(field, walk.scale.positions)
        return vectors

    @property
    def _has_raw_effects(self) -> bool:
        walks = self._walks
        is_rw1 = all(walk.order == 1 for walk in walks) and sum(walk.het for walk in walks) < 2
        return is_rw1 or len(walks) < 3 or any(walk.covariate for walk in walks)

    @property
    def _raw_effects(self) -> dict[str, Floats]:
        values = {"level": self._field[:1].copy()}
        for walk in self._walks:
            path, name = walk.path(self._field, walk.scale.positions), walk.scale.name
            if walk.covariate:
                values[name] = walk.factors(walk.scale.times)[:, None] * path
                values[f"{name}_coefficient"] = path
            else:
                values[name] = path - path.mean(axis=0)
                values["level"] += path.mean(axis=0)
        return values

    @cached_property
    def _surface(self) -> Surface:
        fitter = self._fitter
        design = DESIGNS["".join("APC"[walk.axis] for walk in self._walks)]
        layout = Parametrization(fitter.canonical, Restriction(design), fitter.observations.samples)
        estimate = Estimate.of_draws(self._vectors, fitter.space.gauge)
        return Surface(
            fitter, (0,), np.ones(len(fitter.response.y), dtype=bool), layout, estimate, np.inf
        )

    @cached_property
    def _solution(self) -> Fitted:
        """The mean predictor, for the figures."""
        predictor = self._predictors.mean(axis=1)[self._model._cell_of_row]
        return Fitted(self._fitter.response, predictor, round(self.effective_parameters))

    @property
    def _names(self) -> list[str]:
        precisions = [f"log_precision_{name}" for name in self._model._names]
        return [*self._surface.parametrization.free_names, *precisions]

    @cached_property
    def _parameters(self) -> Floats:
        canonical = self._surface.parametrization.parts[0].mapping.matrix @ self._vectors
        return np.vstack([canonical, *self._log_precisions.values()])

    @cached_property
    def _convergence(self) -> dict[str, Floats]:
        """Of identified quantities only: the raw effects wander along the trend."""
        from arviz_stats.base import array_stats

        values = self._parameters.reshape(-1, *self._draws.x.shape[:2])
        with np.errstate(all="ignore"):
            ess = array_stats.ess(values, chain_axis=2, draw_axis=1)
            rhat = (
                array_stats.rhat(values, chain_axis=2, draw_axis=1)
                if values.shape[2] > 1
                else np.nan * ess
            )
        return {"ess": ess, "rhat": rhat}

    def _alerts(self) -> list[str]:
        ess, rhat = self._convergence["ess"], self._convergence["rhat"]
        if self._draws.x.shape[1] == 1:
            return ["With one chain convergence cannot be judged. Use chains=4."]
        poor = np.flatnonzero(~((rhat <= MAX_RHAT) & (ess >= MIN_ESS)))
        if not len(poor):
            return []
        names = listing([self._names[i] for i in poor], limit=4)
        return [
            f"The chains have not converged for {names}: "
            f"R-hat is up to {np.max(rhat):.3f} and the effective sample size down to "
            f"{np.min(ess):.0f}. Raise draws=; if that does not help, drop heterogeneity terms or "
            "merge sparse groups."
        ]

    def _by_cell(self, columns: dict[str, Floats]) -> pd.DataFrame:
        scales, cells = self._fitter.space.grid.scales, self._model._cells
        keys = {
            scale.name: scale.as_written()[index]
            for scale, index in zip(scales, cells, strict=True)
        }
        return pd.DataFrame(keys | columns)

    def _refit(self, fitter: Fitter) -> "Posterior":
        model, (count, chains) = copy.copy(self._model), self._draws.x.shape[:2]
        model._use(fitter)
        return model.fit(draws=count, chains=chains, seed=self._entropy)


def _by_draw(draws: Floats) -> Floats:
    return draws.reshape(-1, draws.shape[2]).T

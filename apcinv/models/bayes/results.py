"""The result of sampling a Bayesian APC model."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Floats
from apcinv.data.labels import SCALES
from apcinv.errors import NotIdentifiedError
from apcinv.inference.estimate import Estimate, describe_draws
from apcinv.models.bayes.fit import Parameters
from apcinv.presenting.coefficient_table import shown_notes, shown_parameters
from apcinv.presenting.curves import Curve, evaluate, make_view
from apcinv.presenting.effects import Effects, Meaning, rate_name, rate_unit
from apcinv.presenting.wording import describe_model
from apcinv.results.posterior import PosteriorDraws
from apcinv.results.record import Record
from apcinv.tables.estimates import estimates_table
from apcinv.tables.table import Table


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

    _record: Record
    _parameters: Parameters

    @property
    def deviance(self) -> float:
        """The posterior mean of the deviance over the cells."""
        return float(self._draws.deviances.mean())

    @property
    def effective_parameters(self) -> float:
        """The mean deviance less the deviance at the mean predictor."""
        return self._draws.effective_parameters

    @property
    def dic(self) -> float:
        """The deviance information criterion: `deviance` plus `effective_parameters`."""
        return self.deviance + self.effective_parameters

    def to_frame(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return the canonical parameter and the log precisions, with `ess` and `rhat`."""
        described = self._record.parametrization.parts[0].mapping.parameters
        keys = [(p.effect, p.time, p.label) for p in described]
        keys += [("log_precision", np.nan, name) for name in self._draws.log_precisions]
        frame = pd.DataFrame(keys, self._parameters.names, ["effect", "time", "label"])
        values = describe_draws(self._parameters.values, alpha)
        columns: dict[str, Any] = {"estimate": values.pop("estimate"), "se": values.pop("se")}
        columns |= {"statistic": np.nan, "pvalue": np.nan, **values}
        columns |= {"ess": self._parameters.ess, "rhat": self._parameters.rhat}
        return frame.assign(part="common", sample=None, **columns)[
            ["part", "sample", *frame, *columns]
        ]

    def summary(self, *, alpha: float = 0.05) -> Table:
        """Return `to_frame` as a table, with the DIC and any doubts about convergence."""
        count, chains = self._draws.shape
        priors = [
            f"{w.scale.name} RW{w.order}" + (" with heterogeneity" if w.het else "")
            for w in self._draws.walks
        ]
        frame = self.to_frame(alpha=alpha)
        shown = shown_parameters(self._record, frame)
        notes = [
            f"{chains} chains of {count:,} draws. Deviance {self.deviance:.1f}, "
            f"{self.effective_parameters:.1f} effective parameters, DIC {self.dic:.1f}.",
            f"Means, standard deviations and {100 * (1 - alpha):g}% credible limits.",
            *shown_notes(self._record, shown),
            *self._record.doubts,
            *self._record.observations.notes,
        ]
        cells = "; cell heterogeneity" if self._draws.latent.has_cells else ""
        caption = f"Bayesian {describe_model(self._record)}: {', '.join(priors)}{cells}"
        return estimates_table(frame, shown, caption, notes)

    def draws(self) -> pd.DataFrame:
        """Return one row a draw, indexed by chain and draw: the parameters and the deviance."""
        count, chains = self._draws.shape
        index = pd.MultiIndex.from_product([range(count), range(chains)], names=["draw", "chain"])
        frame = pd.DataFrame(self._parameters.values.T, index, self._parameters.names).assign(
            deviance=self._draws.deviances
        )
        return frame.swaplevel().sort_index()

    def rates(self, *, per: float | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Return each cell's `observed` and fitted rate; the `unit` is 100,000 of any exposure."""
        response, unit = self._draws.latent.response, rate_unit(self._record, per)
        fitted = describe_draws(unit * self._draws.rates, alpha)
        cells = self._by_cell({"observed": unit * response.y / response.exposure} | fitted)
        return cells.assign(unit=rate_name(self._record, unit))

    def heterogeneity(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return each cell's own term, and the probability that it is `positive`."""
        return self._by_cell(self._draws.describe_cell_terms(alpha))

    def effects(self) -> Effects:
        """Return the raw effects, each summing to zero, where the priors identify them.

        That takes RW1 on all three, with heterogeneity on at most one; or a dropped effect, or a
        covariate, whose coefficient is given too. Under RW1 the slopes come from the prior alone.
        """
        if not self._draws.has_raw_effects:
            raise NotIdentifiedError(
                "These priors leave the linear trend open, so raw effects wander from draw to "
                "draw. Use apcinv.detrend, drifts or carstensen, or priors='rw1'."
            )
        values = self._draws.raw_effects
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
        return Effects(convention, make_view(self._record, "raw effects", [part]))

    def __repr__(self) -> str:
        return f"<Posterior of a {describe_model(self._record)}; see summary()>"

    @property
    def _draws(self) -> PosteriorDraws:
        assert self._record.draws is not None
        return self._record.draws

    def _by_cell(self, columns: dict[str, Floats]) -> pd.DataFrame:
        grid = self._record.space.grid
        pairs = zip(grid.scales, grid.cell_codes[0], strict=True)
        keys = {scale.name: scale.as_written()[index] for scale, index in pairs}
        return pd.DataFrame(keys | columns)

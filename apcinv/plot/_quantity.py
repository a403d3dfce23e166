"""What a model's response is: a rate, a total, a mean or a proportion, and on what axis."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Floats, Ints
from apcinv.presenting.effects import rate_unit
from apcinv.reading.account import is_survey
from apcinv.results.coverage import Coverage

RARE = 0.1  # below which an axis that ran up to 1 would show nothing
_MOST_AGES = 150  # of a table that is mostly empty


@dataclass(frozen=True, eq=False)
class Quantity:
    """The response of a model, in the unit that `per` asks for."""

    coverage: Coverage
    per: float | None = None

    @cached_property
    def is_binary(self) -> bool:
        observations = self.coverage.observations
        return observations.roles.exposure is None and bool(
            np.isin(observations.events, (0, 1)).all()
        )

    @property
    def is_probability(self) -> bool:
        return self.coverage.family.link.has_odds

    @cached_property
    def has_individuals(self) -> bool:
        """Whether the rows are people's answers, and not cells of a table or parts of them."""
        observations = self.coverage.observations
        roles, cells = observations.roles, observations.grid.cells
        if (
            roles.survey_weights is not None
            or observations.persons
            or is_survey(observations.frame)
        ):
            return True
        sizes = self._sizes
        ages, periods, _ = map(len, observations.grid.scales)
        has_exact_times = ages > _MOST_AGES and cells.shape[1] < 0.45 * ages * periods
        if observations.pooled or not (sizes.max() > 1 or has_exact_times):
            return False
        if roles.exposure is not None:  # follow-up, with at most one event a person
            return bool(np.isin(observations.events, (0, 1)).all())
        is_split_count = not np.ptp(sizes) and self.coverage.family.counts_events
        return self.is_binary or has_exact_times or not is_split_count

    @cached_property
    def is_total(self) -> bool:
        """Whether a cell's value is an amount, which adds over cells."""
        family, roles = self.coverage.family, self.coverage.roles
        return roles.exposure is None and family.link.is_multiplicative and not self.has_individuals

    @property
    def is_log(self) -> bool:
        family = self.coverage.family
        is_mean = self.has_individuals and self.coverage.roles.exposure is None
        return family.link.is_multiplicative and (family.is_normal or not is_mean)

    @property
    def unit(self) -> float:
        return 1 if self.per is None and self.is_probability else rate_unit(self.coverage, self.per)

    @cached_property
    def response(self) -> str:
        """The column's name, with the value that counts as the event if it is yes or no."""
        observations = self.coverage.observations
        name = observations.roles.response
        if self.is_probability and self.is_binary and name in observations.frame:
            event = observations.frame[name].iloc[observations.events.argmax()]
            return f"{name} = {round(event) if isinstance(event, float) else event}"
        return str(name)

    @property
    def name(self) -> str:
        """The words for an axis. A column's name keeps its case."""
        per = f" per {self.unit:,.10g}"
        if self.is_probability:
            trials = self.coverage.roles.exposure
            what = f" with {self.response}" if self.is_binary else f": {self.response}"
            what += "" if trials is None else f" / {trials}"
            return f"Proportion{what}" + f",{per}" * (self.unit != 1)
        if (exposure := self.coverage.roles.exposure) is not None:
            # `read` calls any count "cases", be it of deaths or of births.
            what = "Rate" if self.response == "cases" else f"Rate of {self.response}"
            return what + (per if self.unit != 1 else f" per unit of {exposure}")
        times = f" \N{MULTIPLICATION SIGN} {self.unit:,.10g}" * (self.unit != 1)
        if not (self.has_individuals or self._sizes.max() > 1):
            return self.response + times
        return f"{'Geometric mean' if self._is_geometric else 'Mean'} of {self.response}{times}"

    @property
    def weighting(self) -> str:
        """A sentence on the weights of the means, or nothing."""
        roles = self.coverage.roles
        names = [repr(name) for name in (roles.survey_weights, roles.weights) if name is not None]
        return f" They are weighted by {' and '.join(names)}." if names else ""

    def parts(self, predictor: Floats | None = None) -> dict[str, Floats]:
        """Two columns to sum over rows, for the observed values or for those of a predictor."""
        observations, family = self.coverage.observations, self.coverage.family
        response = observations.response
        amount = observations.events
        if predictor is not None:
            amount = family.rate(predictor) * response.exposure
        is_mean = self.has_individuals or (family.is_normal and observations.roles.exposure is None)
        weights = response.weights if is_mean else 1.0
        amount = np.log(amount) if self._is_geometric else amount
        return {"amount": weights * amount, "size": weights * response.exposure}

    def values(self, sums: pd.DataFrame) -> Floats:
        """The quantity, from sums of the `parts`."""
        ratio = (sums["amount"] / sums["size"]).to_numpy()
        return self.unit * (np.exp(ratio) if self._is_geometric else ratio)

    def limits(self, shown: Any) -> tuple[float, float] | None:
        """The range of an axis of proportions. Other axes follow their values."""
        if not self.is_probability:
            return None
        highest = np.nanmax(shown, initial=0)
        return 0, 1.05 * highest if 0 < highest < RARE * self.unit else self.unit

    @cached_property
    def _sizes(self) -> Ints:
        """The number of rows in each cell of each sample."""
        observations = self.coverage.observations
        cells, codes = observations.grid.cell_codes
        return np.unique(observations.samples.codes * cells.shape[1] + codes, return_counts=True)[1]

    @property
    def _is_geometric(self) -> bool:
        is_lognormal = self.coverage.family.takes_logs
        return is_lognormal and self.has_individuals and not self.coverage.roles.exposure

"""The Lexis grid: how the groups of age, period and cohort fit together."""

from dataclasses import dataclass

import pandas as pd

from apcinv._utils.arrays import Floats
from apcinv.core.frobenius_sylvester import frobenius_number, skipped_offsets, sylvester_count
from apcinv.core.scale import Scales
from apcinv.data.labels import format_time


@dataclass(frozen=True, eq=False, repr=False)
class Lexis:
    """The grid of a model's data, as `model.lexis`.

    Attributes
    ----------
    ages, periods, cohorts : Series
        The time of each observed group, indexed by its label.
    age_width, period_width, cohort_width : float or None
        The spacing of the groups; None where they lie on no grid.
    divisor : float or None
        The widths' greatest common divisor.
    G, H : int
        The age and period widths in multiples of the divisor.
    frobenius_number : int
        The largest offset from the first cohort that is skipped; -1 if none is.
    sylvester_count : int
        How many cohorts a full table skips at each end.
    skipped_cohorts : list of float
        Times between the first and the last cohort at which no cell falls.
    skipped_indices : list of int
        The same, numbered as in Nielsen (2025), where the first cohort is H.

    Examples
    --------
    >>> import apcinv
    >>> lexis = apcinv.APC(apcinv.datasets.load("gss_fertility"), "kids").lexis
    >>> lexis.G, lexis.H, len(lexis.periods), lexis.skipped_cohorts[:1]
    (1, 4, 8, [1886.0])
    """

    _scales: Scales
    divisor: float | None

    @property
    def ages(self) -> pd.Series:
        return self._groups(0)

    @property
    def periods(self) -> pd.Series:
        return self._groups(1)

    @property
    def cohorts(self) -> pd.Series:
        return self._groups(2)

    @property
    def age_width(self) -> float | None:
        return self._scales[0].step

    @property
    def period_width(self) -> float | None:
        return self._scales[1].step

    @property
    def cohort_width(self) -> float | None:
        return self._scales[2].step

    @property
    def G(self) -> int:
        return self._scales[2].lags[0]

    @property
    def H(self) -> int:
        return self._scales[2].lags[1]

    @property
    def frobenius_number(self) -> int:
        return frobenius_number(self.G, self.H)

    @property
    def sylvester_count(self) -> int:
        return sylvester_count(self.G, self.H)

    @property
    def skipped_cohorts(self) -> list[float]:
        cohort = self._scales[2]
        times: Floats = cohort.times[0] + skipped_offsets(cohort) * (cohort.step or 0.0)
        return times.tolist()

    @property
    def skipped_indices(self) -> list[int]:
        return (skipped_offsets(self._scales[2]) + self.H).tolist()

    def _groups(self, axis: int) -> pd.Series:
        scale = self._scales[axis]
        return pd.Series(scale.times, index=scale.labels, name=scale.name, copy=True)

    def __repr__(self) -> str:
        lines = [
            f"{len(scale)} {scale.name}s, {scale.extent}"
            + (f", in steps of {format_time(scale.step)}" if scale.step else "")
            for scale in self._scales
        ]
        if self.G * self.H > 1:
            lines.append(
                f"Mixed frequency: G = {self.G}, H = {self.H}; "
                f"{len(self.skipped_indices)} cohorts are skipped"
            )
        return "\n".join(lines)

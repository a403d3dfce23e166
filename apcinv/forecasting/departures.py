"""The error of a forecast from each age's departures from the model.

An age starts off its fitted rate, wanders further, and may leave the projected trend. All three
are judged from fitted and observed rates, so they do not depend on the identification. They are
net of sampling noise, and count only once the residuals show that the model misses something.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apcinv._utils.arrays import Floats, Ints
from apcinv.core.designs import AGE, PERIOD
from apcinv.forecasting.cells import Future
from apcinv.forecasting.residuals import Residuals
from apcinv.results.record import Record

DF = 30  # nominal: the variances are pooled over ages and years
EVIDENCE = 1.5  # the z-score from which departures count; they count in full one above it
RECENT = 10  # years
# The least standard deviation of a yearly trend. A series' own past often gives no hint of a
# change to come, so this was set by back-tests on Danish, and English and Welsh, mortality.
TREND_CHANGE = 0.015
BAND = 0.15  # of the range of ages, over which variances are pooled
KNOTS = 5


def misfit(residuals: Residuals) -> float:
    """From 0 to 1, how clearly the residuals show that the model misses something."""
    return float(np.clip(residuals.persistence - EVIDENCE, 0, 1))


def departures(
    fit: Record,
    position: int,
    future: Future,
    predictor: Floats,
    variance: Floats,
    from_fitted: bool,
) -> list[Floats]:
    """Roots of the further error of a `predictor` that has this `variance` under the model.

    A forecast that starts from the observed rates has made up each age's distance already.
    """
    residuals = Residuals.of(fit, fit.members[position])
    share = misfit(residuals)
    if not share:
        return []
    past, ages = _Past(fit, future, residuals), future.index[AGE]
    variance = np.nan_to_num(variance)
    trend = past.trend(predictor, variance)
    period = fit.space.grid.scales[PERIOD]
    if not fit.family.link.is_additive and 1000 < period.times[-1] < 3000:
        least = (TREND_CHANGE * past.ahead * (period.step or 1)) ** 2  # periods are years
        trend = trend + (least - variance).clip(min=0)
    # The walk's steps come in ever longer blocks, which keeps a long forecast's root narrow.
    edges = np.append(0, 3 ** np.arange(1 + np.ceil(np.log(past.ahead.max()) / np.log(3))))
    steps = (past.ahead[:, None] - edges[:-1]).clip(0, np.diff(edges))
    parts = np.column_stack(
        [past.level()[ages] * from_fitted, trend, past.walk()[ages, None] * steps]
    )
    root = np.sqrt(share * parts)[:, :, None] * past.shapes[ages, None]
    return [root.reshape(len(ages), -1)]


@dataclass(frozen=True, eq=False)
class _Past:
    """Variances from one sample's residuals. Time is in periods from its last one."""

    fit: Record
    future: Future
    residuals: Residuals

    def level(self) -> Floats:
        """By age, that of the distance from the fitted rate in the last periods."""
        weights = self._trust(self._noise) * np.exp(5 * self._back / self._recent)
        return self._pooled(self.residuals.values**2 - self._noise, weights, self._ages)

    def walk(self) -> Floats:
        """By age, that of one period's step."""
        back, ages, values, noise = self._back, self._ages, self.residuals.values, self._noise
        lag = max(min(self._recent // 2, -back.min() // 2), 1)
        first = np.flatnonzero(ages[lag:] == ages[:-lag])
        second = first + lag
        blur = noise[first] + noise[second]
        squares = ((values[second] - values[first]) ** 2 - blur) / (back[second] - back[first])
        return self._pooled(squares, self._trust(blur / 2), ages[first])

    def trend(self, predictor: Floats, variance: Floats) -> Floats:
        """By cell, the squared gap between the forecast and the age's recent line, less chance."""
        back, ages, residuals = self._back, self._ages, self.residuals
        is_recent = back > -self._recent
        weights = is_recent / (self._noise + self._typical)
        centred = back - (self._sum(weights * back) / self._sum(weights).clip(min=1e-300))[ages]
        has_line = self._sum(1.0 * is_recent) > 1
        information = np.where(has_line, self._sum(weights * centred**2), np.inf)
        contrast = weights * centred / information[ages]
        slope = self._sum(contrast * (residuals.fitted + residuals.values))
        blur = self._sum(contrast**2 * self._noise)
        start = np.full(len(slope), np.nan)
        start[ages[back == 0]] = residuals.fitted[back == 0]

        age, period = self.future.index[AGE], self.future.index[PERIOD]
        gap = predictor - start[age] - slope[age] * self.ahead
        excess = gap**2 - blur[age] * self.ahead**2 - variance
        is_used = np.isfinite(excess) & has_line[age]
        trust = is_used * self._trust(blur[age] * self._recent)
        table = np.zeros((2, len(slope), len(self.future.scales[PERIOD])))
        table[:, age, period] = np.where(is_used, excess, 0) * trust, trust
        sums, totals = self._near @ table
        return (sums / totals.clip(min=1e-300)).clip(min=0)[age, period]

    @cached_property
    def ahead(self) -> Ints:
        period = self.fit.space.grid.scales[PERIOD]
        last = period.positions[self.residuals.index[PERIOD].max()]
        return period.position(self.future.times[PERIOD]) - last

    @cached_property
    def shapes(self) -> Floats:
        """A root of the ages' correlation: a third is common, and neighbours share the rest."""
        bumps = np.exp(-0.5 * ((self._places - np.linspace(0, 1, KNOTS)) * KNOTS / 1.5) ** 2)
        bumps /= np.linalg.norm(bumps, axis=1, keepdims=True)
        return np.column_stack([np.ones(len(bumps)), np.sqrt(2) * bumps]) / np.sqrt(3)

    @cached_property
    def _places(self) -> Floats:
        times = self.fit.space.grid.scales[AGE].times[:, None]
        return (times - times[0]) / (np.ptp(times) or 1)

    @cached_property
    def _near(self) -> Floats:
        return np.exp(-0.5 * ((self._places - self._places.T) / BAND) ** 2)

    @cached_property
    def _back(self) -> Ints:
        positions = self.fit.space.grid.scales[PERIOD].positions[self.residuals.index[PERIOD]]
        return positions - positions.max()

    @property
    def _ages(self) -> Ints:
        return self.residuals.index[AGE]

    @property
    def _recent(self) -> int:
        return max(round(RECENT / (self.fit.space.grid.scales[PERIOD].step or 1)), 3)

    @cached_property
    def _noise(self) -> Floats:
        return self.residuals.scale / self.residuals.weights

    @cached_property
    def _typical(self) -> float:
        return float(np.average(self.residuals.values**2, weights=self.residuals.weights))

    def _trust(self, noise: Floats) -> Floats:
        """A noisy cell tells little of a variance, while precise cells all tell as much."""
        return (self._typical / (self._typical + noise)) ** 2

    def _sum(self, terms: Floats) -> Floats:
        return np.bincount(self._ages, terms, len(self._places))

    def _pooled(self, terms: Floats, weights: Floats, ages: Ints) -> Floats:
        """Each age's weighted mean, with its neighbours, or zero if that is negative."""
        sums, totals = (
            self._near @ np.bincount(ages, values, len(self._places))
            for values in (weights * terms, weights)
        )
        return (sums / totals.clip(min=1e-300)).clip(min=0)

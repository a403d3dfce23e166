"""The fitted rows with some values put in, and the mean prediction over them."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from apcinv._utils.arrays import Bools, Floats
from apcinv.core.designs import AGE, COHORT, PERIOD
from apcinv.core.grid import SIGNS
from apcinv.core.spacing import TOLERANCE
from apcinv.data.columns import to_numbers
from apcinv.data.labels import SCALES
from apcinv.results.prediction import predictor_at
from apcinv.results.record import Record
from apcinv.rows.new_rows import can_place, new_series, predictor_map
from apcinv.rows.observations import Observations


class Setting(NamedTuple):
    """Times by axis and covariates by column. Each row's prediction counts `factor` times."""

    times: Mapping[int, float]
    columns: Mapping[Hashable, Any]
    factor: Floats | float = 1.0


class Average(NamedTuple):
    """For each sample, a mean, its gradient, and the weight of the rows at an infinite limit.

    The mean is NaN where the sample was not observed at the setting's times.
    """

    value: Floats
    gradient: Floats
    at_limit: Floats
    is_open: Bools  # of each row: some sample's prediction is not determined
    is_beyond: bool  # some row lies past the end of a spline, or of a sample's span


@dataclass(frozen=True, eq=False)
class MarginRows:
    """The rows of a fit, pooled over its samples."""

    fit: Record

    @property
    def observations(self) -> Observations:
        return self.fit.observations

    @cached_property
    def positions(self) -> Any:
        return np.arange(len(self.observations.frame))[self.fit.rows]

    @cached_property
    def weights(self) -> Floats:
        """Survey weights times exposure, so that a table counts as the people in it would."""
        weights, name = self.observations.response.exposure, self.observations.roles.survey_weights
        if name is not None:
            weights = weights * to_numbers(self.observations.frame[name])
        return weights[self.positions] / weights[self.positions].sum()

    @cached_property
    def inputs(self) -> pd.DataFrame:
        """The columns that the covariates read."""
        covariates = self.observations.covariates
        return covariates.inputs.frame.iloc[self.positions] if covariates else pd.DataFrame()

    @cached_property
    def axes(self) -> dict[Hashable, int]:
        """The axis of each name for a time scale."""
        own = {name: SCALES.index(scale) for scale, name in self.observations.roles.times.items()}
        usual: dict[Hashable, int] = {name: axis for axis, name in enumerate(SCALES)}
        return usual | own

    @property
    def covariates(self) -> list[Hashable]:
        taken = {*self.axes, *self.observations.samples.columns}
        return [name for name in self.inputs if name not in taken]

    def average(self, setting: Setting, weights: Floats) -> Average:
        """Rows whose prediction is not estimable add nothing, and must be given no weight."""
        fit, link = self.fit, self.observations.response.family.link
        cells, codes = self._cells(setting.times)
        is_placed = can_place(fit.space, fit.restriction, cells)
        # Any fitted cell can stand in for one that has no effect, since its rows are left out.
        cells = np.where(is_placed, cells, self._times[:, :1])
        is_open, extra = ~is_placed[codes], None
        found: list[tuple[Any, Any, Any]] = []
        for position, member in enumerate(fit.members):
            if not all(
                fit.was_seen(position, a, np.array([t]))[0] for a, t in setting.times.items()
            ):
                found.append((np.nan, np.zeros(fit.space.size), 0.0))
                continue
            if extra is None or self._own_columns(member):
                extra = self._covariates(setting, cells, codes, member)
            series = new_series(fit.space, fit.restriction, pd.DataFrame(), cells, member)
            maps = predictor_map(fit.space, fit.restriction.of_sample(member), cells, None, series)
            predictor = self._predictor(position, maps, codes, extra)
            mean = self.observations.response.family.rate(predictor)
            is_open |= ~np.isfinite(mean)
            mean = np.where(is_open, 0, mean)
            slope = link.slope(mean) * ~is_open
            slope = slope * weights * setting.factor
            gradient = np.bincount(codes, slope, cells.shape[1]) @ maps
            gradient[fit.space.slices[3]] = slope @ extra
            value = mean @ (weights * setting.factor)
            found.append((value, gradient, weights @ np.isinf(predictor)))
        values, gradients, at_limit = map(np.array, zip(*found, strict=True))
        is_beyond = any(
            spline and not is_inside(scale.times, times).all()
            for spline, scale, times in zip(
                fit.space.splines, fit.space.grid.scales, cells, strict=True
            )
        )
        is_beyond |= any(
            spline and not fit.was_seen(position, axis, cells[axis]).all()
            for axis, spline in enumerate(fit.space.splines)
            for position in np.flatnonzero(~np.isnan(values)).tolist()
        )
        return Average(values, gradients, at_limit, is_open, is_beyond)

    @cached_property
    def _times(self) -> Floats:
        return self.observations.grid.times(self.positions)

    @cached_property
    def _fitted_cells(self) -> tuple[Floats, Any]:
        index = self.observations.grid.index[:, self.positions]
        keys = index[AGE] * (int(index[PERIOD].max()) + 1) + index[PERIOD]
        _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
        return self._times[:, first], codes

    def _cells(self, fixed: Mapping[int, float]) -> tuple[Floats, Any]:
        """The distinct cells, and each row's. Cohort follows unless it is fixed."""
        cells, codes = self._fitted_cells
        if not fixed:
            return cells, codes
        cells = cells.copy()
        for axis, time in fixed.items():
            cells[axis] = time
        follows = next(axis for axis in (COHORT, AGE, PERIOD) if axis not in fixed)
        cells[follows] -= SIGNS[follows] * (np.array(SIGNS) @ cells)
        _, first, merged = np.unique(cells[follows].round(9), True, True)
        return cells[:, first], merged[codes]

    def _own_columns(self, member: int) -> dict[Hashable, Any]:
        samples = self.observations.samples
        places = enumerate(samples.columns)
        return {name: samples.values(p)[member] for p, name in places if name in self.inputs}

    def _covariates(self, setting: Setting, cells: Floats, codes: Any, member: int) -> Floats:
        covariates = self.observations.covariates
        if covariates is None:
            return np.zeros((len(codes), 0))
        columns = {**setting.columns, **self._own_columns(member)}
        for name, axis in self.axes.items():
            if setting.times and name in self.inputs:  # as in an interaction with period
                scale = self.fit.space.grid.scales[axis]
                group = scale.find(cells[axis])
                if scale.given_labels:
                    columns[name] = scale.as_written()[group][codes]
                else:  # the column may stand apart from the scale, as a rounded cohort does
                    columns[name] = self.inputs[name] + cells[axis, codes] - self._times[axis]
        if not columns:
            return self._fitted_covariates
        rows = self.inputs.copy()
        for name, value in columns.items():
            rows[name] = value
        return covariates.for_rows(rows, self.positions)

    @cached_property
    def _fitted_covariates(self) -> Floats:
        covariates: Any = self.observations.covariates
        return covariates.values[self.positions] + covariates.centres

    def _predictor(self, position: int, maps: Any, codes: Any, extra: Floats) -> Floats:
        size, count = self.fit.space.size, extra.shape[1]
        picks = sparse.eye_array(count, size, k=size - count, format="csr")
        coefficients = self.fit.estimate.only(position).values(picks)
        if np.isfinite(coefficients).all():  # then a row is determined just if its cell is
            return predictor_at(self.fit, position, maps)[codes] + extra @ coefficients
        return predictor_at(self.fit, position, maps[codes] + sparse.csr_array(extra) @ picks)


def is_inside(groups: Floats, times: Floats) -> Bools:
    return (times >= groups[0] - TOLERANCE) & (times <= groups[-1] + TOLERANCE)

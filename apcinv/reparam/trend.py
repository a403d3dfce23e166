"""Measure an effect's trend, and move trends between the effects."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apcinv._utils.arrays import Floats, Ints
from apcinv.core.space import EffectSpace
from apcinv.errors import DataError


@dataclass(frozen=True, eq=False)
class Regression:
    """Weighted least squares of one effect, over its groups, on time and the micro levels.

    Every result is rows that apply to the effects vector.
    """

    space: EffectSpace
    axis: int
    weights: Floats
    needs_slope: bool = True  # the residual is defined even where the slope is not

    @cached_property
    def effect(self) -> Floats:
        return self.space.rows(self.axis)

    @cached_property
    def residues(self) -> list[Ints]:
        """For each lag, the places in its cycle that have weight, but for the first."""
        positions = self.space.grid.scales[self.axis].positions[self.weights > 0]
        return [np.unique(positions % lag)[1:] for lag in self.space.nodes[self.axis].lags]

    @cached_property
    def columns(self) -> Floats:
        return self.columns_at(self.space.grid.scales[self.axis].times)

    @cached_property
    def coefficients(self) -> Floats:
        """The slope a year, the level, then the micro levels."""
        self._require_groups(self.weights.any())
        root = np.sqrt(self.weights / self.weights.sum())
        columns = root[:, None] * self.columns
        rank = np.linalg.matrix_rank
        self._require_groups(not self.needs_slope or rank(columns) > rank(columns[:, 1:]))
        return (np.linalg.pinv(columns, rcond=1e-12) * root) @ self.effect

    def _require_groups(self, are_enough: bool | np.bool_) -> None:
        if not are_enough:
            raise DataError(
                f"Too few {self.space.nodes[self.axis].name} groups have events to show a trend. "
                "It takes at least two, and more where levels repeat."
            )

    @property
    def slope(self) -> Floats:
        return self.coefficients[0]

    @cached_property
    def residual(self) -> Floats:
        return self.effect - self.columns @ self.coefficients

    def columns_at(self, times: Floats) -> Floats:
        self._require_groups(self.weights.any())
        centre = np.average(self.space.grid.scales[self.axis].times, weights=self.weights)
        nodes = self.space.nodes[self.axis]
        pairs = zip(nodes.lags, self.residues, strict=True)
        levels = [(nodes.position(times) % lag)[:, None] == residues for lag, residues in pairs]
        return np.column_stack([times - centre, np.ones(len(times)), *levels])

    def residual_at(self, time: float) -> Floats:
        times = np.array([time])
        return (self.space.rows(self.axis, times) - self.columns_at(times) @ self.coefficients)[0]


def row_at(space: EffectSpace, axis: int, time: float) -> Floats:
    return space.rows(axis, np.array([time]))[0]


def identify(space: EffectSpace, constraints: Floats) -> tuple[Floats, Floats]:
    """Move trends between the effects, leaving the predictor, until the constraints hold.

    Returns M and P such that P times the effects vector satisfies the constraints at zero,
    and adding M times some values satisfies them at those values.
    """
    lengths = np.linalg.norm(constraints, axis=1)
    lengths[lengths == 0] = 1
    move = space.gauge @ np.linalg.pinv(constraints @ space.gauge / lengths[:, None], rcond=1e-10)
    move = move / lengths
    return move, np.eye(space.size) - move @ constraints

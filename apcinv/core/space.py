"""The effects vector, and each design as a basis in it.

The vector holds the age, period and cohort effects at their nodes, then the covariates.
It is not identified: only contrasts that vanish on `gauge` mean anything.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from apcinv._utils.arrays import Floats, Ints
from apcinv._utils.cache import cached, frozen
from apcinv.core.designs import AGE, Design
from apcinv.core.grid import SIGNS, Grid
from apcinv.core.scale import Scale
from apcinv.core.series import Series
from apcinv.core.splines import Spline
from apcinv.errors import NotIdentifiedError

# A basis for each scale that a design uses; None is one parameter a node.
Bases = dict[int, Floats | None]


class Covariate(NamedTuple):
    """The effects vector holds its coefficient times its `spread`."""

    name: str
    spread: float
    differs: bool
    is_threshold: bool = False  # of ordered answers: it has no column, and comes before the rest


@dataclass(frozen=True, eq=False)
class EffectSpace:
    """Where each effect sits in the effects vector. Without a spline, the nodes are the groups."""

    grid: Grid
    splines: tuple[Spline | None, ...] = (None, None, None)
    covariates: tuple[Covariate, ...] = ()

    @classmethod
    def of(
        cls, grid: Grid, splines: tuple[Spline | None, ...], covariates: tuple[Covariate, ...]
    ) -> "EffectSpace":
        """One object for each grid, if the grid alone decides the space."""
        space = cls(grid, splines, covariates)
        return _plain_space(grid) if space.is_plain else space

    @property
    def is_plain(self) -> bool:
        """Whether it has neither splines nor covariates, which depend on more than the grid."""
        return not (self.covariates or any(self.splines))

    @property
    def knots(self) -> dict[str, Spline]:
        """The splines whose knots were chosen, by the name of their scale."""
        pairs = zip(self.grid.scales, self.splines, strict=True)
        return {scale.name: spline for scale, spline in pairs if spline and not spline.is_penalised}

    def has_groups(self, axis: int) -> bool:
        """Whether the nodes are the groups."""
        spline = self.splines[axis]
        return spline is None or spline.knots is self.grid.scales[axis].times

    @cached_property
    def nodes(self) -> tuple[Scale, ...]:
        nodes = []
        for axis, (scale, spline) in enumerate(zip(self.grid.scales, self.splines, strict=True)):
            if spline is not None:
                nodes.append(Scale(scale.name, spline.nodes))
                continue
            # A micro level is shared with the scale whose width did not cause it,
            # unless that scale's spline cannot follow it.
            partners = [other for other in (2, 1, 0) if other != axis]
            first, second = (
                1 if self.splines[partner] else lag
                for partner, lag in zip(partners, scale.lags, strict=True)
            )
            nodes.append(replace(scale, lags=(first, second)))
        return tuple(nodes)

    @property
    def is_mixed(self) -> bool:
        return any(scale.lags != (1, 1) for scale in self.nodes)

    @cached_property
    def at_groups(self) -> tuple[Floats | None, ...]:
        """For each spline, the matrix that takes its nodes to the groups."""
        pairs = enumerate(zip(self.splines, self.grid.scales, strict=True))
        return tuple(
            spline.basis(scale.times) if spline and not self.has_groups(axis) else None
            for axis, (spline, scale) in pairs
        )

    def on_groups(self, axis: int, on_nodes: Floats) -> Floats:
        matrix = self.at_groups[axis]
        return on_nodes if matrix is None else matrix @ on_nodes

    def basis_at_groups(self, axis: int, on_nodes: Floats | None) -> Floats | None:
        """A basis over the nodes as one over the groups. None is one column each."""
        return self.at_groups[axis] if on_nodes is None else self.on_groups(axis, on_nodes)

    def on_cells(self, effects: Floats, cells: Ints) -> Floats:
        """Add up effects (a vector, or columns of them) at cells given by their three groups."""
        parts = [self.on_groups(a, effects[self.slices[a]])[cells[a]] for a in range(3)]
        return parts[0] + parts[1] + parts[2]

    def at_times(self, effects: Floats, times: Floats) -> Floats:
        """Add up one vector of effects at cells given by their three times."""
        total = np.zeros(times.shape[1])
        for axis, (scale, spline) in enumerate(zip(self.grid.scales, self.splines, strict=True)):
            own = effects[self.slices[axis]]
            total += spline.basis(times[axis]) @ own if spline else own[scale.find(times[axis])]
        return total

    def rows(self, axis: int, times: Floats | None = None) -> Floats:
        """Rows that take the effects vector to one effect: at its groups, or at given times.

        Without a spline, the times must be those of groups.
        """
        scale, spline = self.grid.scales[axis], self.splines[axis]
        if times is None:
            times, spline = scale.times, None if self.has_groups(axis) else spline
        rows = np.zeros((len(times), self.size))
        if spline is None:
            rows[np.arange(len(times)), self.slices[axis].start + scale.find(times)] = 1
        else:
            rows[:, self.slices[axis]] = spline.basis(times)
        return rows

    @cached_property
    def slices(self) -> tuple[slice, ...]:
        ends = np.cumsum([0, *(len(scale) for scale in self.nodes), len(self.covariates)]).tolist()
        return tuple(slice(ends[axis], ends[axis + 1]) for axis in range(4))

    @property
    def thresholds(self) -> slice:
        """The first of the covariates' places, which hold any thresholds."""
        start = self.slices[3].start
        return slice(start, start + sum(each.is_threshold for each in self.covariates))

    @property
    def columns(self) -> slice:
        """The other places, of the covariates that have a value in each row."""
        return slice(self.thresholds.stop, self.size)

    @property
    def has_columns(self) -> bool:
        return self.thresholds.stop < self.size

    @property
    def size(self) -> int:
        return self.slices[-1].stop

    @cached_property
    def trends(self) -> tuple[Floats, ...]:
        return tuple(frozen(scale.trend(scale.times)) for scale in self.nodes)

    def bases(self, design: Design, series: Mapping[str, Series]) -> Bases:
        """Span the design with few columns. They may overlap: the solver finds the rank.

        Series that differ by sample are left to `samples.own_series`.
        """
        bases: Bases = dict.fromkeys(sorted(design.free))
        with_series = {axis for _, axis in design.series}
        for axis in sorted(design.trends - design.free, key=lambda a: (a not in with_series, a)):
            # Two scales' trends already span the plane.
            if len(bases) < 2 or axis in with_series:
                names = [name for name, on in sorted(design.series) if on == axis]
                alike = [series[name] for name in names if not series[name].differs]
                columns = [column for each in alike for column in each.columns.T]
                curves = [self.detrended(axis, column) for column in columns]
                unit = [curve / np.abs(curve).max() for curve in curves]
                bases[axis] = np.column_stack([self.trends[axis], *unit])
        if design.level and not bases:
            bases[AGE] = np.ones((len(self.nodes[AGE]), 1))
        return bases

    def embed(self, bases: Bases) -> Floats:
        """Write the bases as columns over the whole effects vector."""
        blocks = [np.zeros((self.size, 0))]
        for axis, basis in bases.items():
            columns = np.eye(len(self.nodes[axis])) if basis is None else basis
            blocks.append(np.zeros((self.size, columns.shape[1])))
            blocks[-1][self.slices[axis]] = columns
        return np.hstack(blocks)

    @cached_property
    def gauge(self) -> Floats:
        """Null vectors v of the effects, Z v = 0, as columns of shape (effects, changes).

        They trade constants, the linear trend and micro levels between the three scales: Nielsen
        (2025), equations 6 and 26. On a full table there are G + H + 1, one fewer than in the
        paper, because the effects vector has no separate intercept.
        """
        line = np.zeros((self.size, 1))
        for axis, scale in enumerate(self.nodes):
            span = scale.times[-1] - scale.times[0]
            line[self.slices[axis], 0] = SIGNS[axis] * self.trends[axis][:, 0] * span
        levels = self.embed({a: trend[:, 1:] for a, trend in enumerate(self.trends)})
        candidates = np.hstack([line / np.abs(line).max(), levels])
        at_cells = self.on_cells(candidates, self.grid.cells) / np.sqrt(self.grid.cells.shape[1])
        values, vectors = np.linalg.eigh(at_cells.T @ at_cells)
        return frozen(candidates @ vectors[:, values < 1e-11])

    def detrended(self, axis: int, values: Floats) -> Floats:
        """The residual (I - T pinv(T)) values, of shape (nodes,), on the scale's trend T."""
        trend = self.trends[axis]
        centred = values - values.mean()
        return centred - trend @ np.linalg.lstsq(trend, centred, rcond=None)[0]

    def check_series(self, design: Design, series: Mapping[str, Series]) -> None:
        """Refuse a series that adds nothing to the plane and the series before it."""
        for axis in {axis for _, axis in design.series}:
            columns = []
            for name in sorted(name for name, on in design.series if on == axis):
                if series[name].differs:
                    continue
                for values in series[name].columns.T:
                    spread = np.linalg.norm(values - values.mean())
                    columns.append(self.detrended(axis, values) / (spread or 1.0))
                if np.linalg.matrix_rank(np.column_stack(columns), tol=1e-8) < len(columns):
                    if series[name].levels:
                        raise NotIdentifiedError(
                            f"The categories of the series {name!r} can mimic a linear trend in "
                            f"{self.nodes[axis].name}, its repeating levels or another series, "
                            "and the model holds that already. Merge some of the categories."
                        )
                    raise NotIdentifiedError(
                        f"The series {name!r} is a linear trend in {self.nodes[axis].name}, "
                        "up to repeating levels and other series, and the model holds that "
                        "already. Only a series that bends can be tested."
                    )


@cached(lambda _, grid: grid.nbytes)
def _plain_space(grid: Grid) -> EffectSpace:
    return EffectSpace(grid)

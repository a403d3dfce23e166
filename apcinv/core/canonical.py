"""The canonical parameter, as a sparse linear map of the effects vector.

Let ages be G steps wide and periods H, with G and H coprime. Count ages g down from the oldest and
periods h up from the first. Cell (g, h) has the cohort c = gG + hH and the predictor::

    mu(g, h) = alpha(g) + beta(h) + gamma(c).

The effects theta = (alpha, beta, gamma) are not identified, but xi = K theta is::

    xi = (mu(0, 0),                                               level
          mu(g, 0) - mu(0, 0) for g = 1, ..., H,                  age-cohort slopes
          mu(0, h) - mu(0, 0) for h = 1, ..., G,                  period-cohort slopes
          alpha(g) - alpha(g+1) - alpha(g+H) + alpha(g+H+1),      double differences
          beta(h) - beta(h-1) - beta(h-G) + beta(h-G-1),
          gamma(c) - gamma(c-G) - gamma(c-H) + gamma(c-G-H)).

This is equation 37 of Nielsen (2025), and 15 if G = H = 1 (Kuang, Nielsen and Nielsen 2008).
`Canonical.make_map` builds K, and `design_matrix` leads back from xi to mu.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from apcinv._utils.arrays import Floats
from apcinv._utils.cache import cached, frozen
from apcinv.core.design_matrix import right_inverse
from apcinv.core.designs import AGE, COHORT, PERIOD, Design
from apcinv.core.double_differences import Contrast, double_differences
from apcinv.core.plane import UNMOVED, Plane, PlaneSlope, determined_plane, find_plane
from apcinv.core.series import Series
from apcinv.core.space import EffectSpace


class Parameter(NamedTuple):
    """What one element of the canonical parameter is called."""

    name: str
    effect: str
    time: float
    label: str


@dataclass(frozen=True, eq=False)
class ParameterMap:
    """The matrix K in xi = K theta, of shape (parameters, effects), with its rows' names."""

    parameters: tuple[Parameter, ...]
    matrix: sparse.csr_array

    @cached_property
    def names(self) -> pd.Index:
        """Fits may share it, so hand out a copy."""
        return pd.Index([parameter.name for parameter in self.parameters])


Row = tuple[Parameter, Contrast]


@dataclass(frozen=True, eq=False)
class Canonical:
    """The canonical parameter of every design on one space."""

    space: EffectSpace
    moved_plane: Plane | None = None  # where a fit leaves the usual one open

    @staticmethod
    def on(space: EffectSpace) -> "Canonical":
        """One object for each plain space."""
        return _shared_canonical(space) if space.is_plain else Canonical(space)

    @cached_property
    def plane(self) -> Plane:
        return self.moved_plane or find_plane(self.space)

    def avoiding(self, loose: Floats) -> "Canonical":
        """Move the anchor of the level and slopes to cells whose predictor is estimable.

        `loose`, of shape (effects,), is a generic null vector of the design.
        """
        if (np.abs(self._plane_rows @ loose) < UNMOVED).all():
            return self
        plane = determined_plane(self.space, self.plane, loose)
        return self if plane is self.plane else Canonical(self.space, plane)

    def ignores(self, changes: Floats) -> bool:
        """Whether K v = 0 in every design, for each column v of `changes`. False if in doubt."""
        beyond = changes - self._gauge_basis @ (self._gauge_basis.T @ changes)
        moves = np.concatenate([beyond, self._plane_rows @ changes])
        return bool(np.abs(moves).max(initial=0) < 1e-9)

    def notes(self, owner: str = "") -> tuple[str, ...]:
        """Where the plane stands, unless that is the usual corner."""
        age, period, _ = self.space.grid.scales
        is_corner = np.array_equal(self.plane.anchor[:2], [age.times[-1], period.times[0]])
        if is_corner and not self.moved_plane:
            return ()
        where = f"The level and slopes{owner} are anchored at {self.place(self.plane.anchor)}"
        if is_corner:
            return (f"{where}. The slopes pass over neighbours that the data do not determine.",)
        reason = "not determined by" if self.moved_plane else "not in"
        return (
            f"{where}, because the oldest age in the first period, or a neighbour, is {reason} "
            "the data.",
        )

    def place(self, cell: Floats) -> str:
        """A cell in words, for a reader."""
        age, period, _ = self.space.grid.scales
        return f"age {age.short_label(cell[AGE])}, period {period.short_label(cell[PERIOD])}"

    def step_of(self, slope: Parameter) -> tuple[Floats, Floats, float]:
        """The cells that a slope runs from and to, and what their difference is divided by."""
        found = next(own for own, (parameter, _) in self._slopes if parameter.name == slope.name)
        start, end = (self.plane.anchor, found.cell)[:: 1 if found.weight > 0 else -1]
        return start, end, 1 / abs(found.weight)

    def of(
        self, design: Design, series: Mapping[str, Series], covariates: Sequence[int] = ()
    ) -> ParameterMap:
        """The parameters that the design leaves free, then the covariates at these positions."""
        if design.series or self.moved_plane or not self.space.is_plain:
            return self.make_map(design, series, covariates)
        return _shared_map(self, design)

    def make_map(
        self, design: Design, series: Mapping[str, Series], covariates: Sequence[int]
    ) -> ParameterMap:
        """Stack the rows of K: level, slopes, double differences, series and covariates.

        Parameters
        ----------
        design : Design
            Rows that it restricts to zero are left out.
        series : mapping of str to Series
            The external series that the design names.
        covariates : sequence of int
            Positions among the space's covariates.

        Returns
        -------
        ParameterMap
            K, of shape (parameters, effects): Nielsen (2025), equations 15 and 37.
        """
        rows = [self._level()] if design.level else []
        rows += [row for slope, row in self._slopes if _keeps(design, slope)]
        for axis in sorted(design.free):
            rows += self._double_differences[axis]
        rows += self._series(design, series)
        for position in covariates:
            name, spread, _, is_threshold = self.space.covariates[position]
            node = self.space.slices[3].start + position
            effect = "threshold" if is_threshold else "covariate"
            rows.append((Parameter(name, effect, np.nan, name), {node: 1 / spread}))
        starts = np.cumsum([0, *(len(contrast) for _, contrast in rows)])
        columns = [column for _, contrast in rows for column in contrast]
        weights = [weight for _, contrast in rows for weight in contrast.values()]
        matrix = sparse.csr_array(
            (np.array(weights, dtype=float), np.array(columns, dtype=np.int64), starts),
            shape=(len(rows), self.space.size),
        )
        matrix.sum_duplicates()  # or SciPy would sort it later, under another thread's feet
        for array in (matrix.data, matrix.indices, matrix.indptr):
            frozen(array)
        return ParameterMap(tuple(parameter for parameter, _ in rows), matrix)

    def inverse(self, design: Design, series: Mapping[str, Series]) -> Floats:
        """R of shape (effects, parameters) with K R = I; see `design_matrix.right_inverse`."""
        basis = self.space.embed(self.space.bases(design, series))
        return right_inverse(self.of(design, series).matrix, basis) if design.level else basis

    @cached_property
    def _gauge_basis(self) -> Floats:
        return frozen(np.linalg.qr(self.space.gauge)[0])

    @cached_property
    def _plane_rows(self) -> Floats:
        """Rows that take the effects to the predictor at the anchor, then at each slope's cell."""
        age, period, cohort = (self.space.rows(a, self.plane.cells[:, a]) for a in range(3))
        return frozen(age + period + cohort)

    def _predictor(self, position: int) -> Contrast:
        row = self._plane_rows[position]
        nodes = np.flatnonzero(row)
        return dict(zip(nodes.tolist(), np.take(row, nodes).tolist(), strict=True))

    def _label(self, axis: int, cell: Floats) -> str:
        scale = self.space.grid.scales[axis]
        return scale.labels[scale.find(cell[axis : axis + 1])[0]]

    def _describe(self, cell: Floats) -> str:
        return f"age {self._label(AGE, cell)}, period {self._label(PERIOD, cell)}"

    def _level(self) -> Row:
        anchor = self.plane.anchor
        parameter = Parameter(
            "level", "level", float(anchor[COHORT]), f"at {self._describe(anchor)}"
        )
        return parameter, self._predictor(0)

    @cached_property
    def _slopes(self) -> list[tuple[PlaneSlope, Row]]:
        anchor = self.plane.anchor
        total = Counter(slope.effect for slope in self.plane.slopes)
        seen: Counter[str] = Counter()
        rows = []
        for position, slope in enumerate(self.plane.slopes, start=1):
            seen[slope.effect] += 1
            name = slope.effect + (f"_{seen[slope.effect]}" if total[slope.effect] > 1 else "")
            axis = AGE if slope.effect == "age_cohort_slope" else PERIOD
            ends = [self._label(axis, cell) for cell in (slope.cell, anchor)]
            label = " less ".join(ends if slope.weight > 0 else reversed(ends))
            # A slope stands at the cohort that it reaches, so that time order is step order.
            time = slope.cell[PERIOD if slope.effect == "age_period_slope" else COHORT]
            contrast = {node: w * slope.weight for node, w in self._predictor(position).items()}
            for node, weight in self._predictor(0).items():
                contrast[node] = contrast.get(node, 0.0) - weight * slope.weight
            rows.append((slope, (Parameter(name, slope.effect, float(time), label), contrast)))
        return rows

    @cached_property
    def _double_differences(self) -> list[list[Row]]:
        blocks = []
        for scale, place in zip(self.space.nodes, self.space.slices[:3], strict=True):
            rows = []
            for contrast in double_differences(scale):
                last = max(contrast)
                label, time = scale.labels[last], float(scale.times[last])
                parameter = Parameter(f"dd_{scale.name}_{label}", scale.name, time, label)
                rows.append((parameter, {place.start + i: w for i, w in contrast.items()}))
            blocks.append(rows)
        return blocks

    def _series(self, design: Design, series: Mapping[str, Series]) -> list[Row]:
        """A series' coefficient is the regression of its scale's effect on it, trend removed.

        If one differs by sample, no row serves all samples: `Parametrization.maps` fills them in.
        """
        rows = []
        for axis in sorted({axis for _, axis in design.series}):
            names = sorted(name for name, on in design.series if on == axis)
            labels = [label for name in names for label in series[name].labels(name)]
            if any(series[name].differs for name in names):
                inverse = np.full((len(labels), len(self.space.nodes[axis])), np.nan)
            else:
                columns = [column for name in names for column in series[name].columns.T]
                curves = [self.space.detrended(axis, column) for column in columns]
                inverse = np.linalg.pinv(np.column_stack(curves))
            for name, weights in zip(labels, inverse, strict=True):
                contrast = dict(enumerate(weights.tolist(), start=self.space.slices[axis].start))
                rows.append((Parameter(f"series_{name}", "series", np.nan, name), contrast))
        return rows


@cached(lambda _, space: space.grid.nbytes)
def _shared_canonical(space: EffectSpace) -> Canonical:
    return Canonical(space)


@cached(lambda _, canonical, design: canonical.space.grid.nbytes)
def _shared_map(canonical: Canonical, design: Design) -> ParameterMap:
    return canonical.make_map(design, {}, ())


def _keeps(design: Design, slope: PlaneSlope) -> bool:
    if slope.effect == "age_period_slope":
        return bool(design.trends & {AGE, PERIOD})
    if slope.effect == "age_cohort_slope":
        return bool(design.trends & {AGE, COHORT})
    # A function of cohort alone has one macro slope, which the age-cohort slope gives.
    return PERIOD in design.trends or (COHORT in design.trends and not slope.is_macro)

"""Turn restrictions on the common and difference parts into own and shared bases."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import or_

import numpy as np
from scipy import linalg

from apcinv._utils.arrays import Floats
from apcinv.core.designs import ZERO, Design
from apcinv.core.series import Series
from apcinv.core.space import Bases, EffectSpace
from apcinv.samples.split import Samples


@dataclass(frozen=True, eq=False)
class Restriction:
    """A design for the samples' mean and one for their differences, or one for each sample.

    With `by_column`, the differences across each sample column have a design of their own.
    """

    common: Design = ZERO
    difference: Design = ZERO
    by_sample: tuple[Design, ...] = ()
    series: Mapping[str, Series] = field(default_factory=dict)
    by_column: tuple[Design, ...] = ()

    def of_sample(self, position: int) -> Design:
        """The design that holds one sample's own predictor."""
        return self.by_sample[position] if self.by_sample else self.common | self.difference

    def across(self, place: int) -> Design:
        """The design of the differences across one sample column."""
        return self.by_column[place] if self.by_column else self.difference

    def between(self, one: int, other: int, samples: Samples) -> Design:
        """The design that holds the difference of two samples."""
        if self.by_sample:
            return self.by_sample[one] | self.by_sample[other]
        values = map(samples.values, range(len(samples.columns)))
        return reduce(or_, (self.across(at) for at, v in enumerate(values) if v[one] != v[other]))

    def series_of(self, position: int) -> frozenset[tuple[str, int]]:
        """The series in a sample's predictor, also those on a scale that has a free effect."""
        if self.by_sample:
            return self.by_sample[position].series
        return self.common.series | self.difference.series

    def has_own(self, name: str, axis: int) -> bool:
        """Whether each sample has its own coefficient on a series."""
        return bool(self.by_sample) or (name, axis) in self.difference.series

    @property
    def differing_series(self) -> list[tuple[str, int]]:
        """The designs' series whose values differ by sample, with their scales."""
        designs = self.common, self.difference, *self.by_sample, *self.by_column
        named = {item for design in designs for item in design.series}
        return sorted(item for item in named if self.series[item[0]].differs)

    def only(self, position: int) -> "Restriction":
        """What holds for one sample, taken by itself."""
        series = {name: each.only(position) for name, each in self.series.items()}
        return Restriction(self.of_sample(position), series=series)

    @property
    def union(self) -> Design:
        return reduce(or_, self.by_sample, self.common | self.difference)


@dataclass(frozen=True, eq=False)
class Structure:
    """A sample's effects are its `own` bases plus the `shared` ones, with their coefficients.

    If given, `constraint` times the sum of the samples' own coefficients is zero.
    """

    own: list[Bases]
    shared: Bases
    constraint: Floats | None = None


def arrange(space: EffectSpace, restriction: Restriction, n_samples: int) -> Structure:
    """Write a restriction as theta_s = B_own a_s + B_shared b, which the solver takes by blocks.

    The mean of the theta_s must lie in the common design, and each theta_s less the mean in the
    difference design. Where the second has directions that the first lacks, C (a_1 + ... + a_n) = 0
    keeps them out of the mean. Common period double differences (Nielsen 2025, equation 19) are the
    difference design AC.

    Parameters
    ----------
    space : EffectSpace
        The effects of one sample.
    restriction : Restriction
        The designs.
    n_samples : int
        n.

    Returns
    -------
    Structure
        The bases by scale, each (nodes, columns), and C, (constraints, own columns).
    """
    common, difference, series = restriction.common, restriction.difference, restriction.series
    if restriction.by_sample:
        return Structure([space.bases(design, series) for design in restriction.by_sample], {})
    if n_samples == 1:
        return Structure([space.bases(common, series)], {})

    own, whole = space.bases(difference, series), space.bases(common, series)
    shared = {axis: basis for axis, basis in whole.items() if axis not in difference.free}
    if common <= difference:
        shared = {}
    constraint = None if difference <= common else _mean_constraint(space, own, whole)
    return Structure([own] * n_samples, shared, constraint)


def _mean_constraint(space: EffectSpace, own: Bases, common: Bases) -> Floats:
    """Rows C with C a = 0 just if B_own a lies in the common design, up to null vectors."""
    allowed = linalg.orth(_unit(np.hstack([space.embed(common), space.gauge])), rcond=1e-9)
    columns = space.embed(own)
    lengths = np.linalg.norm(columns, axis=0)
    excess = (columns - allowed @ (allowed.T @ columns)) / lengths
    _, sizes, directions = np.linalg.svd(excess, full_matrices=False)
    return directions[sizes > 1e-8] * lengths


def _unit(columns: Floats) -> Floats:
    return columns / np.linalg.norm(columns, axis=0)

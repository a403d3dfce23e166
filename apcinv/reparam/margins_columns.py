"""Find, from the data, the covariates that are functions of the time scales or of the sample."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from apcinv._utils.arrays import Bools, Floats, Ints
from apcinv.core.designs import AGE, COHORT, PERIOD
from apcinv.data.labels import SCALES
from apcinv.rows.observations import Observations

SAMPLE = 3  # a row's place is its three times and then its sample
_TIMES = COHORT, PERIOD, AGE
_PARENTS = [(SAMPLE,), *((a,) for a in _TIMES), *((SAMPLE, a) for a in _TIMES), (AGE, PERIOD)]
_COINCIDENCE, _NEARLY, _MANY, _FIRST_LOOK = 1e-3, 0.9, 50, 2000


@dataclass(frozen=True, eq=False)
class Dependent:
    """A column's value at each distinct place of its `parents`, in order."""

    parents: tuple[int, ...]
    places: Floats
    values: pd.Series

    @property
    def source(self) -> str:
        return " and ".join(map(place_name, self.parents))

    @cached_property
    def polynomial(self) -> Polynomial | None:
        """The line, parabola or cubic in one time scale that it lies on, if any."""
        if len(self.parents) > 1 or SAMPLE in self.parents or self.values.dtype.kind not in "iuf":
            return None
        times, values = self.places[0], self.values.to_numpy(dtype=float)
        for degree in range(1, min(4, len(times) - 1)):
            curve = Polynomial.fit(times, values, degree)
            if np.abs(curve(times) - values).max() < 1e-7 * np.ptp(values):
                return curve
        return None

    def at(self, places: Floats) -> tuple[Any, Bools]:
        """Its values at these places (4 by rows), and where the data tell them."""
        wanted = places[list(self.parents)].round(6)
        found = pd.MultiIndex.from_arrays(self.places).get_indexer(
            pd.MultiIndex.from_arrays(wanted)
        )
        values, is_known = self.values.array[found], found >= 0
        if is_known.all() or len(self.parents) > 1:
            return values, is_known
        times, (time,) = self.places[0], wanted
        if self.polynomial is not None:
            return np.where(is_known, values, self.polynomial(time)), np.ones_like(is_known)
        is_inside, codes = (time > times[0]) & (time < times[-1]), pd.factorize(self.values)[0]
        if _is_curve(self.values):
            return np.interp(time, times, self.values), is_known | is_inside
        after = np.searchsorted(times, time).clip(max=len(times) - 1)
        is_known |= is_inside & (codes[after] == codes[after - 1])  # within one step
        return self.values.array[after], is_known


@dataclass(frozen=True, eq=False)
class Dependence:
    """How the covariates' `columns` depend on the rows' places, in all samples."""

    observations: Observations
    columns: Mapping[Hashable, pd.Series]

    @cached_property
    def functions(self) -> dict[Hashable, Dependent]:
        """The columns that the place determines, each by its fewest parents."""
        found = {name: next(self._candidates(name), None) for name in self._codes}
        return {name: each for name, each in found.items() if each is not None}

    def product(self, moved: set[int]) -> tuple[Hashable, int, Hashable] | None:
        """A column that one moved part of the place and another column determine together."""
        free = {name: own for name, own in self._codes.items() if name not in self.functions}
        for other, codes in free.items():
            for part in sorted(moved) if codes.max() < _MANY else ():
                groups = self._index[part] * _MANY + codes
                for name, own in free.items():
                    if _determines(groups, own) and not _is_constant_in(codes, own):
                        return name, part, other
        return None

    def nearly(self, moved: set[int]) -> Iterator[tuple[Hashable, int]]:
        """Columns that a moved scale all but determines, as grouped cohorts do a birth year."""
        for name, codes in self._codes.items():
            if name in self.functions:
                continue
            column = self.columns[name]
            shares = {a: _explained(self._index[a], column, codes) for a in moved - {SAMPLE}}
            if shares and max(shares.values()) > _NEARLY:
                yield name, max(shares, key=shares.__getitem__)

    @cached_property
    def _codes(self) -> dict[Hashable, Ints]:
        codes = {name: _coded(column) for name, column in self.columns.items()}
        return {name: own for name, own in codes.items() if own.any()}

    @cached_property
    def _index(self) -> Ints:
        return np.vstack([self.observations.grid.index, self.observations.samples.codes])

    def _candidates(self, name: Hashable) -> Iterator[Dependent]:
        column, codes = self.columns[name], self._codes[name]
        for parents in _PARENTS:
            index = self._index[list(parents)].astype(np.int64)
            groups = index[0] if len(index) == 1 else index[0] * (index[1].max() + 1) + index[1]
            if not _is_constant_in(groups, codes):
                continue
            first = np.unique(groups, return_index=True)[1]
            places = np.vstack([self.observations.grid.times(first), self._index[SAMPLE, first]])
            found = Dependent(parents, places[list(parents)].round(6), column.iloc[first])
            # Where times do not repeat, every column is constant in them, so its shape must tell.
            repeats = len(codes) - len(first)
            if len(parents) == 1:
                steps = int(np.count_nonzero(np.diff(codes[first])))
                is_shaped = found.polynomial is not None or _is_curve(found.values)
                if repeats >= len(first) or is_shaped:
                    yield found
                elif steps == codes.max():
                    repeats = len(codes) - steps - 1
            if _is_no_coincidence(codes, repeats):
                yield found


def place_name(part: int) -> str:
    return "the sample" if part == SAMPLE else SCALES[part]


def _coded(column: pd.Series) -> Ints:
    """Numbers that differ only by rounding are one value."""
    if column.dtype.kind == "f" and column.max() > column.min():
        column = (column / (column.max() - column.min())).round(10)
    return pd.factorize(column)[0]


def _is_constant_in(groups: Ints, codes: Ints) -> bool:
    for rows in (slice(None, None, 1 + len(codes) // _FIRST_LOOK), slice(None)):
        own, distinct = pd.factorize(groups[rows])
        last = np.empty(len(distinct), dtype=int)
        last[own] = codes[rows]
        if (last[own] != codes[rows]).any():
            return False
    return True


def _determines(groups: Ints, codes: Ints) -> bool:
    if not _is_constant_in(groups, codes):
        return False
    return _is_no_coincidence(codes, len(codes) - len(pd.unique(groups)))


def _is_no_coincidence(codes: Ints, repeats: int) -> bool:
    """Whether so many rows would hardly all agree with another, were the values shuffled."""
    return bool(np.sum((np.bincount(codes) / len(codes)) ** 2) ** repeats < _COINCIDENCE)


def _is_curve(values: pd.Series) -> bool:
    """Whether many numbers only rise or only fall, so that they can be interpolated."""
    is_ordered = values.dtype.kind == "f" and (
        values.is_monotonic_increasing or values.is_monotonic_decreasing
    )
    return is_ordered and len(values) > _MANY and values.is_unique


def _explained(groups: Ints, column: pd.Series, codes: Ints) -> float:
    """The adjusted share of its variance, or of its indicators', that lies between the groups."""
    n, sizes = len(codes), np.bincount(groups)
    if (df := n - np.count_nonzero(sizes)) < _MANY:
        return 0.0
    if column.dtype.kind in "iuf":
        values = column.to_numpy(dtype=float) - column.mean()
        total = values @ values
        within = total - np.sum(np.bincount(groups, values) ** 2 / sizes.clip(min=1))
    else:
        pairs, counts = np.unique(groups * np.int64(n) + codes, return_counts=True)
        total = n - np.sum(np.bincount(codes) ** 2) / n
        within = n - np.sum(counts**2 / sizes[pairs // n])
    return float(1 - within / df / (total / (n - 1)))

"""The sums that split a change in the mean, and their derivatives."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcinv._utils.arrays import Floats, Ints

EFFECTS = ("within_cohort", "replacement", "total")


class Sums(NamedTuple):
    """Each of `EFFECTS` at each wave, with its derivatives."""

    value: Floats
    gradient: Floats  # sums by effects
    by_mean: Floats  # sums by cells: the derivative in a cell's mean
    by_size: Floats  # and that in the logarithm of its weight


@dataclass(frozen=True, eq=False)
class CohortTable:
    """One sample's fitted rows, averaged in cells of one wave and one cohort."""

    periods: Ints
    cohorts: Ints
    weights: Floats
    fitted: Floats
    jacobian: sparse.csr_array  # of `fitted` in the effects vector

    @cached_property
    def waves(self) -> Ints:
        return np.unique(self.periods)

    def sums(self, waves: Ints) -> Sums:
        """Kitagawa's (1955) decomposition between neighbouring waves, summed from the first.

        With means m and shares s, the total step is sum(s' m') - sum(s m). The step within
        cohorts is sum((m' - m) (s + s') / 2), over the cohorts that both waves have.
        """
        shares, means = self._shares, self._means
        by_mean, by_size = np.zeros((2, len(EFFECTS), len(waves), len(means)))
        for step, (start, end) in enumerate(pairwise(waves), 1):
            before, after = self._matched(start, end)
            change = means[after] - means[before]
            for sign, wave, kept in ((-1, start, before), (1, end, after)):
                cells = self._cells_of(wave)
                by_mean[0, step, kept] = sign * (shares[before] + shares[after]) / 2
                by_mean[2, step, cells] = sign * shares[cells]
                by_size[0, step, kept] = change * shares[kept] / 2
                by_size[2, step, cells] = sign * shares[cells] * means[cells]
                # A wave's shares add up to one, so what one cohort gains the others lose.
                own = by_size[:, step, cells]
                by_size[:, step, cells] = own - np.outer(own.sum(axis=1), shares[cells])
        for steps in (by_mean, by_size):
            steps[1] = steps[2] - steps[0]
        by_mean, by_size = (s.cumsum(axis=1).reshape(-1, len(means)) for s in (by_mean, by_size))
        gradient = by_mean @ (self._averaging @ self.jacobian)
        return Sums(by_mean @ means, gradient, by_mean, by_size)

    def influence(self, sums: Sums) -> Floats:
        """Rows by sums: the derivative in the logarithm of each row's weight, at fixed effects."""
        codes = self._cells[1]
        deviations = self.fitted - self._means[codes]
        found = sums.by_mean.T[codes] * deviations[:, None] + sums.by_size.T[codes]
        return found * self._parts[:, None]

    def unmatched(self, start: int, end: int) -> float:
        """The mean share of two waves in cohorts that the other lacks, though it spans them."""
        both = [self._cells_of(wave) for wave in (start, end)]
        cohorts, matched = self._cells[0][1], self._matched(start, end)
        if not len(matched[0]):
            return 1.0
        first, last = max(cohorts[c[0]] for c in both), min(cohorts[c[-1]] for c in both)
        cells = np.concatenate(both)
        spanned = cells[(cohorts[cells] >= first) & (cohorts[cells] <= last)]
        return 1 - self._shares[np.concatenate(matched)].sum() / self._shares[spanned].sum()

    @cached_property
    def _cells(self) -> tuple[Ints, Ints]:
        """The wave and cohort of each cell, in that order, and each row's cell."""
        count = int(self.cohorts.max()) + 1
        keys, codes = np.unique(self.periods * count + self.cohorts, return_inverse=True)
        return np.array(np.divmod(keys, count)), codes

    @cached_property
    def _sizes(self) -> Floats:
        return np.bincount(self._cells[1], self.weights) * 1.0

    @cached_property
    def _parts(self) -> Floats:
        """Each row's share of its cell."""
        return self.weights / self._sizes[self._cells[1]]

    @cached_property
    def _averaging(self) -> sparse.csr_array:
        return sparse.csr_array((self._parts, (self._cells[1], np.arange(len(self.weights)))))

    @cached_property
    def _means(self) -> Floats:
        return self._averaging @ self.fitted

    @cached_property
    def _shares(self) -> Floats:
        waves = self._cells[0][0]
        return self._sizes / np.bincount(waves, self._sizes)[waves]

    def _cells_of(self, wave: int) -> Ints:
        return np.arange(*np.searchsorted(self._cells[0][0], [wave, wave + 1]))

    def _matched(self, start: int, end: int) -> tuple[Ints, Ints]:
        """The cells in each of two waves of the cohorts that both have."""
        before, after, cohorts = self._cells_of(start), self._cells_of(end), self._cells[0][1]
        _, first, second = np.intersect1d(cohorts[before], cohorts[after], return_indices=True)
        return before[first], after[second]

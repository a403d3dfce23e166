"""Persons' own levels: a diagonal block that is eliminated first, and never stored."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from apcinv._utils.arrays import Floats, Ints

_CHUNK_ENTRIES = 250_000


@dataclass(frozen=True, eq=False)
class Persons:
    """Each row's person. The `ridge` is the rows' variance over the levels'; zero makes them fixed.

    If `is_between`, the normal equations are those of the persons' means instead.
    """

    codes: Ints
    count: int
    ridge: float = 0.0
    is_between: bool = False
    variance: float = np.nan  # of the rows, as estimated for the ridge

    @property
    def rank(self) -> int:
        """The parameters that the levels use up."""
        return 0 if self.ridge or self.is_between else self.count

    def take(self, rows: Any) -> "Persons":
        codes = self.codes[rows]
        numbers = np.cumsum(np.bincount(codes) > 0)
        return replace(self, codes=numbers[codes] - 1, count=int(numbers[-1]))

    def totals(self, values: Floats) -> Floats:
        return np.bincount(self.codes, values, self.count)

    def inverse(self, weights: Floats) -> Floats:
        """The inverse of the diagonal block."""
        diagonal = self.totals(weights) + self.ridge
        return 1 / np.where(diagonal > 0, diagonal, np.inf)

    def levels(self, values: Floats, weights: Floats) -> Floats:
        """By row, the level that suits the person's values best: their mean, shrunk if random."""
        return (self.totals(weights * values) * self.inverse(weights))[self.codes]

    def whiten(self, residuals: Floats, weights: Floats) -> Floats:
        """Make residuals from the levels independent. Their squares then hold the penalty."""
        if not self.ridge:
            return residuals
        totals = self.totals(weights)
        gain = 1 / (self.ridge * (np.sqrt(1 + totals / self.ridge) + 1))
        return residuals + (gain * self.totals(weights * residuals))[self.codes]

    def transform(self, design: sparse.csr_array, weights: Floats) -> sparse.csr_array:
        """The within or random-effects transform x - theta * (the person's weighted mean of x).

        theta = 1 - 1 / sqrt(1 + person's total weight / ridge), or one for fixed effects
        (Wooldridge 2010). `design` has shape (rows, columns).
        """
        totals, n = self.totals(weights), len(self.codes)
        theta = 1 - 1 / np.sqrt(1 + totals / self.ridge) if self.ridge else 1.0
        shares = weights * (theta / totals)[self.codes]
        means = sparse.csr_array((shares, (self.codes, np.arange(n))), (self.count, n)) @ design
        return design - means[self.codes]


def dense_chunks(matrix: sparse.csr_array) -> Iterator[tuple[slice, Floats]]:
    """A tall matrix a few rows at a time, since dense products are faster but need memory."""
    step = 1 + _CHUNK_ENTRIES // max(matrix.shape[1], 1)
    for start in range(0, matrix.shape[0], step):
        rows = slice(start, start + step)
        yield rows, matrix[rows].toarray()


def weighted_gram(matrix: sparse.csr_array, weights: Floats) -> Floats:
    result, root = np.zeros((matrix.shape[1],) * 2), np.sqrt(weights)[:, None]
    for rows, dense in dense_chunks(matrix):
        dense *= root[rows]
        result += dense.T @ dense
    return result


def row_forms(matrix: sparse.csr_array, middle: Floats) -> Floats:
    """The diagonal of matrix @ middle @ matrix'."""
    parts = [np.einsum("ij,ij->i", dense @ middle, dense) for _, dense in dense_chunks(matrix)]
    return np.concatenate(parts)

"""The degrees of freedom of a variance that rests on several samples' estimated scales."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from apcinv._utils.arrays import Floats, Ints
from apcinv.inference.estimate import Estimate, LinearMap


@dataclass(frozen=True, eq=False)
class Satterthwaite:
    """Satterthwaite's (1946) v^2 / sum over samples of g' U g, for any variance v.

    Entry j of a sample's g is the part of v that comes from the sample's j-th variance component,
    and U is half the covariance of those components' estimates, relative to their size. With one
    scale a sample, on d degrees of freedom, U = 1 / d and this is Welch's formula. A component
    past the second is a derivative, and no part of v.

    What an estimate owes to effects that the samples share is divided among them by `shares`.
    """

    bread: Estimate  # of the samples at `positions`
    uncertainty: Floats  # U, by sample
    shares: Floats
    bounds: tuple[float, float]
    # Each sample's components of the scores' covariance. Without them it is the model's own.
    meats: Sequence[Floats] | None = None
    shared_meats: Floats | None = None  # their sum over samples, for the bread's shared columns
    positions: Ints | None = None  # by default, all

    def subset(self, positions: Sequence[int]) -> "Satterthwaite":
        return replace(
            self, bread=self.bread.subset(positions), positions=self.numbers[list(positions)]
        )

    def of(self, maps: Sequence[LinearMap]) -> Floats:
        """For each row of the sum over samples of maps[s] times effects[s]."""
        return self._df(self._own(maps), self._shared(maps))

    def of_total(self, maps: Sequence[LinearMap]) -> float:
        """For the sum of those rows' variances."""
        own, shared = (
            part.sum(axis=-1, keepdims=True) for part in (self._own(maps), self._shared(maps))
        )
        return float(self._df(own, shared)[0])

    def of_differences(self, rows: LinearMap) -> Floats:
        """For the rows of each sample less the mean over samples."""
        samples, n = self.bread.samples, len(self.bread.samples)
        own, mean = self._own([rows] * n), sum(each.shared_root for each in samples) / n
        return np.array(
            [
                self._df(
                    own * ((np.arange(n) == s) - 1 / n)[:, None, None] ** 2,
                    self._shared_form(rows @ (sample.shared_root - mean)),
                )
                for s, sample in enumerate(samples)
            ]
        )

    @cached_property
    def numbers(self) -> Ints:
        return np.arange(len(self.shares)) if self.positions is None else self.positions

    def _own(self, maps: Sequence[LinearMap]) -> Floats:
        """By sample, component and row."""
        parts = []
        for number, rows, sample in zip(self.numbers, maps, self.bread.samples, strict=True):
            root = rows @ sample.own_root
            if self.meats is None:
                parts.append((root**2).sum(axis=1)[None])
            else:
                influence = root @ sample.own_root.T
                parts.append((influence @ self.meats[number] * influence).sum(axis=-1))
        return np.array(parts)

    def _shared(self, maps: Sequence[LinearMap]) -> Floats:
        pairs = zip(maps, self.bread.samples, strict=True)
        return self._shared_form(sum(rows @ sample.shared_root for rows, sample in pairs))

    def _shared_form(self, root: Any) -> Floats:
        if self.shared_meats is None:
            return (root**2 @ self.bread.signs)[None]
        return (root @ self.shared_meats * root).sum(axis=-1)

    def _df(self, own: Floats, shared: Floats) -> Floats:
        variance = own[:, :2].sum(axis=(0, 1)) + shared[:2].sum(axis=0)
        ours, shares = self.uncertainty[self.numbers], self.shares[self.numbers]
        pooled = np.tensordot(self.shares**2, self.uncertainty, 1)
        noise = (ours @ own * (own + 2 * shares[:, None, None] * shared)).sum(axis=(0, 1))
        noise += (pooled @ shared * shared).sum(axis=0)
        df = np.divide(variance**2, noise, out=np.full(len(noise), np.inf), where=noise > 0)
        return df.clip(*self.bounds)

"""The design-based error of a mean over rows whose values depend on the estimates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from apcinv._utils.arrays import Floats, Ints
from apcinv.inference.estimate import Estimate
from apcinv.inference.sandwich import Sampling
from apcinv.inference.solving.block import Block


@dataclass(frozen=True, eq=False)
class LinearisedMeans:
    """The linearisation of Graubard and Korn (1999, Biometrics 55, 652-659).

    Row i moves a statistic by a_i = G C x_i score_i through the effects, for the gradient G and
    the bread C, and by d_i through its own place in the mean. With V the design's covariance of
    totals, the statistic has V(a + d). The sandwich holds V(a), and this adds the rest.
    """

    bread: Estimate
    blocks: Sequence[Block]
    scores: Floats
    sampling: Sampling

    def added(self, maps: Sequence[Floats], influence: Floats) -> Floats:
        """V(d) + V(a, d) + V(d, a), of shape (k, k), for d of shape (rows, k)."""
        own = self._by_unit @ influence
        total = self._score_totals @ self._through_bread(maps) + own / 2
        product = total.T @ own - (self._by_stratum @ total).T @ (self._by_stratum @ own)
        return product + product.T

    def _through_bread(self, maps: Sequence[Floats]) -> Floats:
        """C G', over the samples' effects end to end."""
        bread, parts = self.bread, {}
        pairs = zip(maps, bread.samples, strict=True)
        shared = bread.signs * sum(rows @ sample.shared_root for rows, sample in pairs)
        for block, own in zip(bread.blocks, bread.by_block(maps, "own_root"), strict=True):
            for s in block:
                sample = bread.samples[s]
                parts[s] = sample.own_root @ own.T + sample.shared_root @ shared.T
        return np.vstack([parts[s] for s in sorted(parts)])

    @cached_property
    def _units(self) -> Ints:
        clusters = self.sampling.clusters
        return np.arange(len(self.scores)) if clusters is None else clusters

    @cached_property
    def _by_unit(self) -> sparse.csr_array:
        roots = np.broadcast_to(
            np.sqrt(self.sampling.inflation / self.sampling.copies), self.scores.shape
        )
        return sparse.csr_array((roots, (self._units, np.arange(len(roots)))))

    @cached_property
    def _by_stratum(self) -> sparse.csr_array:
        """From the units' totals to what centring within the strata takes away."""
        strata, sizes, count = self.sampling.strata, self.sampling.sizes, self._by_unit.shape[0]
        if strata is None or sizes is None:
            return sparse.csr_array((1, count))
        home = np.zeros(count, dtype=int)
        home[self._units] = strata
        centring = ((sizes > 1) / np.sqrt(sizes))[home] * np.sqrt(self.sampling.copies)
        return sparse.csr_array((centring, (home, np.arange(count))))

    @cached_property
    def _score_totals(self) -> sparse.csr_array:
        scores, count = (
            self.scores * np.sqrt(self.sampling.inflation / self.sampling.copies),
            self._by_unit.shape[0],
        )
        return sparse.hstack(
            [
                b.layout.totals(b.own, scores[b.rows], self._units[b.rows], count)
                for b in self.blocks
            ],
            format="csr",
        )

"""Moments of quadratic forms in the scores, in time linear in the samples."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from apcinv._utils.arrays import Floats
from apcinv.inference.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Projection:
    """P = C(big) - C(small), for the unit-scale covariances of nested fits; or C(big) alone.

    If u are the scores, u' P u is the sum of squares that the big fit explains beyond the small
    one. Over the samples' effects end to end, P is block diagonal plus R diag(signs) R'.
    """

    big: Estimate
    small: Estimate | None = None

    def diagonal(self, position: int) -> Floats:
        """One sample's block of P."""
        return sum(sign * each.raw_covariance(position) for sign, each in self._terms)  # type: ignore[return-value]

    def traces(self, meat: Callable[[int], Floats]) -> tuple[float, float]:
        """tr(P M) and tr((P M)^2), where M is block diagonal with `meat(s)` for sample s.

        For normal scores of covariance M, they are the mean of u' P u and half its variance.
        """
        signs = np.concatenate([sign * each.signs for sign, each in self._terms])
        first, second, inner = 0.0, 0.0, np.zeros((len(signs),) * 2)
        for block in self._blocks():
            parts = [(sign, each.as_one(block)) for sign, each in self._terms]
            own = sum(sign * (part.own_root @ part.own_root.T) for sign, part in parts)
            shared = np.hstack([part.shared_root for _, part in parts])
            middle = linalg.block_diag(*map(meat, block)) if block[1:] else meat(block[0])
            product, carried = own @ middle, middle @ shared
            first += np.trace(product)
            second += np.vdot(product, product.T) + 2 * np.vdot(carried * signs, own @ carried)
            inner += shared.T @ carried
        inner *= signs
        return float(first + np.trace(inner)), float(second + np.vdot(inner, inner.T))

    @property
    def _terms(self) -> list[tuple[int, Estimate]]:
        return [(1, self.big)] if self.small is None else [(1, self.big), (-1, self.small)]

    def _blocks(self) -> Iterator[list[int]]:
        """The finest groups of samples that divide no block of either fit."""
        if not any(each.homes for _, each in self._terms):
            yield from self.big.blocks
            return
        links = np.array([(b[0], s) for _, each in self._terms for b in each.blocks for s in b])
        graph = sparse.coo_array((np.ones(len(links)), tuple(links.T)), (links.max() + 1,) * 2)
        count, labels = sparse.csgraph.connected_components(graph, directed=False)
        yield from (np.flatnonzero(labels == label).tolist() for label in range(count))

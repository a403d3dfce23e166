"""Double differences along one scale."""

from itertools import pairwise

import numpy as np

from apcinv._utils.arrays import Floats
from apcinv.core.scale import Scale

# Weights by node. The last node is where the contrast stands.
Contrast = dict[int, float]


def double_differences(scale: Scale) -> list[Contrast]:
    """Contrasts that span all that a scale's trend leaves over, in time order."""
    if scale.step is None:
        return _slope_changes(scale.times.tolist(), [0] * len(scale))
    short, long = sorted(scale.lags)
    if short == 1:
        return _slope_changes((scale.positions / long).tolist(), (scale.positions % long).tolist())
    return _two_lag_differences(scale)


def _slope_changes(times: list[float], residues: list[int]) -> list[Contrast]:
    """Take slopes between nodes of one residue, then each slope less the one before."""
    last_seen: dict[int, int] = {}
    slopes = []
    for node, residue in enumerate(residues):
        if residue in last_seen:
            start = last_seen[residue]
            slopes.append((start, node, 1 / round(times[node] - times[start], 12)))
        last_seen[residue] = node
    contrasts = []
    for (start, end, rate), (next_start, next_end, next_rate) in pairwise(slopes):
        contrast = {start: rate, end: -rate, next_end: next_rate}
        contrast[next_start] = contrast.get(next_start, 0.0) - next_rate
        contrasts.append(contrast)
    return contrasts


def _two_lag_differences(scale: Scale) -> list[Contrast]:
    first, second = scale.lags
    node_at = {position: node for node, position in enumerate(scale.positions.tolist())}
    trend = np.column_stack([scale.positions, scale.micro_levels(scale.times)])
    contrasts = []
    for position, node in node_at.items():
        earlier = [position - first, position - second, position - first - second]
        if all(other in node_at for other in earlier):
            weights = zip(earlier, (-1.0, -1.0, 1.0), strict=True)
            contrasts.append({node: 1.0} | {node_at[other]: w for other, w in weights})
        elif contrast := _departure_from_trend(trend, node):
            contrasts.append(contrast)
    return contrasts


def _departure_from_trend(trend: Floats, node: int) -> Contrast | None:
    """Beside a gap: a node less its extrapolation from the nearest nodes that allow one."""
    support: list[int] = []
    for earlier in range(node - 1, -1, -1):
        if np.linalg.matrix_rank(trend[[*support, earlier]]) > len(support):
            support.append(earlier)
            weights = np.linalg.lstsq(trend[support].T, trend[node], rcond=None)[0]
            if np.allclose(weights @ trend[support], trend[node], rtol=0, atol=1e-8):
                pairs = zip(support, weights.tolist(), strict=True)
                return {node: 1.0} | {other: -w for other, w in pairs if abs(w) > 1e-9}
    return None

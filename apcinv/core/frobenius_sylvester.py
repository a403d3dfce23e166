"""Skipped cohorts: the coin problem of Frobenius and Sylvester.

With coprime widths G and H, cohorts lie gG + hH steps from the first, for whole g, h >= 0. If both
widths exceed one, (G - 1)(H - 1) / 2 offsets never occur (Sylvester), and the largest is GH - G - H
(Frobenius). The same gaps recur from the last cohort backwards. For G = 5 and H = 3 they are 1, 2,
4 and 7. See Nielsen (2025), equation 23 and Table 1.

The two counts are only reported. A fit has effects for the observed cohorts alone, so a skipped one
takes no parameter, and `two_lag_differences` forms contrasts that avoid it.
"""

import numpy as np

from apcinv._utils.arrays import Floats, Ints
from apcinv.core.scale import Scale


def frobenius_number(G: int, H: int) -> int:
    """The largest integer that is not gG + hH for any g, h >= 0, where G and H are coprime."""
    return G * H - G - H


def sylvester_count(G: int, H: int) -> int:
    """How many positive integers are not gG + hH for any g, h >= 0."""
    return (G - 1) * (H - 1) // 2


def skipped_offsets(cohort: Scale) -> Ints:
    """The steps from the first cohort at which no cell falls, read from the data."""
    if cohort.step is None:
        return np.zeros(0, dtype=int)
    return np.setdiff1d(np.arange(cohort.positions[-1]), cohort.positions)


def two_lag_differences(scale: Scale) -> list[dict[int, float]]:
    """Double differences at two lags above one, which pass over skipped groups.

    Wherever all four cohorts are observed, cohort c gets::

        gamma(c) - gamma(c - G) - gamma(c - H) + gamma(c - G - H).

    On a full table these are all (Nielsen 2025, equations 30 and 33): the other G + H cohorts just
    fix the line and micro levels. Where data are missing, a cohort that lacks one of its three
    partners gets `_departure_from_trend`, if the earlier cohorts determine its trend.

    Parameters
    ----------
    scale : Scale
        Its `lags` are (G, H).

    Returns
    -------
    list of dict
        Weights by node: one contrast for each dimension beyond the trend.
    """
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


def _departure_from_trend(trend: Floats, node: int) -> dict[int, float] | None:
    """A node less its extrapolation from the nearest earlier nodes; None if there is none.

    The weights w solve w' T[earlier] = T[node], so the contrast annihilates the `trend` T, of shape
    (nodes, columns).
    """
    support: list[int] = []
    for earlier in range(node - 1, -1, -1):
        if np.linalg.matrix_rank(trend[[*support, earlier]]) > len(support):
            support.append(earlier)
            weights = np.linalg.lstsq(trend[support].T, trend[node], rcond=None)[0]
            if np.allclose(weights @ trend[support], trend[node], rtol=0, atol=1e-8):
                pairs = zip(support, weights.tolist(), strict=True)
                return {node: 1.0} | {other: -w for other, w in pairs if abs(w) > 1e-9}
    return None

"""Double differences along one scale."""

from itertools import pairwise

from apcinv.core.frobenius_sylvester import two_lag_differences
from apcinv.core.scale import Scale

# Weights by node. The last node is where the contrast stands.
Contrast = dict[int, float]


def double_differences(scale: Scale) -> list[Contrast]:
    """A basis of the contrasts of one effect f that vanish on its line and micro levels.

    With lags (a, b), the contrast at position t is::

        f(t) - f(t - a) - f(t - b) + f(t - a - b),

    which is f(t) - 2 f(t - 1) + f(t - 2) for equal widths. See Nielsen (2025), equations 9, 28 and
    31 to 33. Beside a gap, or off a grid, it is a difference of two divided differences. If both
    lags exceed one, see `frobenius_sylvester.two_lag_differences`.

    Parameters
    ----------
    scale : Scale
        The nodes and their lags.

    Returns
    -------
    list of dict
        Weights by node, in time order. There are as many as nodes, less the rank of the trend.
    """
    if scale.step is None:
        return _slope_changes(scale.times.tolist(), [0] * len(scale))
    short, long = sorted(scale.lags)
    if short == 1:
        return _slope_changes((scale.positions / long).tolist(), (scale.positions % long).tolist())
    return two_lag_differences(scale)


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

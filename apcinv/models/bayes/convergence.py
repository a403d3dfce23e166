"""The bulk effective sample size and rank-normalised R-hat of Vehtari and others (2021)."""

import numpy as np
from scipy.special import ndtri

from apcinv._utils.arrays import Floats


def convergence(values: Floats) -> tuple[Floats, Floats]:
    """Both for each quantity, from an array of quantities by draws by chains.

    These are arviz's defaults. It would spend most of its time ranking, so we hand it the ranks.
    """
    from arviz_stats.base import array_stats

    if values.shape[1] % 2:  # the halves of a chain leave out its middle draw
        values = np.delete(values, values.shape[1] // 2, axis=1)
    chains = values.transpose(0, 2, 1)
    flat = chains.reshape(len(chains), -1)
    levels = ndtri((np.arange(2, 2 * flat.shape[1] + 1) / 2 - 3 / 8) / (flat.shape[1] + 1 / 4))
    bulk, tails = (
        np.array([_scores(row, levels) for row in each]).reshape(chains.shape)
        for each in (flat, np.abs(flat - np.median(flat, axis=1, keepdims=True)))
    )
    with np.errstate(all="ignore"):
        ess = array_stats.ess(bulk, method="mean")
        if chains.shape[1] == 1:
            return ess, np.nan * ess
        return ess, np.maximum(*(array_stats.rhat(each, method="split") for each in (bulk, tails)))


def _scores(row: Floats, levels: Floats) -> Floats:
    """The normal score of each value's rank; `levels` go by half ranks, since ties share one."""
    order, scores = row.argsort(), np.empty(len(row))
    edges = np.flatnonzero(np.diff(row[order], prepend=-np.inf, append=np.inf))
    scores[order] = levels[edges[:-1] + edges[1:] - 1].repeat(np.diff(edges))
    return scores

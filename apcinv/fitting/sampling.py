"""How the rows were drawn: what a sandwich needs to know of a survey design."""

import numpy as np
import pandas as pd

from apcinv.errors import DataError, listing
from apcinv.inference.sandwich import Sampling
from apcinv.inference.solver import Solution
from apcinv.rows.observations import Observations


def sampling_of(
    observations: Observations, solution: Solution, cov_type: str
) -> tuple[Sampling, float]:
    """The sampling, and the df of its t distribution."""
    roles, frame, n = observations.roles, observations.frame, len(observations.frame)
    if cov_type in ("HC0", "HC1"):
        return Sampling(np.array(n / solution.df_resid if cov_type == "HC1" else 1.0)), np.inf
    strata, names = np.zeros(n, dtype=int), pd.Index(["the data"])
    if roles.strata is not None and cov_type == "design":
        strata, names = pd.factorize(frame[roles.strata])
    clusters, sizes = None, np.bincount(strata)
    if roles.cluster is not None:  # a cluster's name need only be unique in its stratum
        clusters, keys = pd.factorize(pd.factorize(frame[roles.cluster])[0] * len(names) + strata)
        sizes = np.bincount(keys % len(names))
    if (sizes < 2).any():
        raise DataError(
            f"A variance needs two clusters in every stratum, but there is one in "
            f"{listing(names[sizes < 2])}. Merge each such stratum with a like one."
        )
    inflation, df = (sizes / (sizes - 1))[strata], float(sizes.sum() - len(sizes))
    if cov_type == "cluster":
        return Sampling(inflation * (n - 1) / solution.df_resid, clusters), df
    return Sampling(inflation, clusters, strata, sizes), df

"""How the rows were drawn: what a sandwich needs to know of a survey design."""

import numpy as np

from apcinv.errors import DataError
from apcinv.inference.sandwich import Sampling
from apcinv.inference.solving.solver import Solution
from apcinv.notes import remedy
from apcinv.rows.observations import Observations


def sampling_of(
    observations: Observations, solution: Solution, cov_type: str
) -> tuple[Sampling, float]:
    """The sampling, and the df of its t distribution.

    Clusters without a row in use count in a design's variance, but not in its df.
    """
    n = len(observations.frame)
    if cov_type in ("HC0", "HC1", "HC3"):
        return Sampling(np.array(n / solution.df_resid if cov_type == "HC1" else 1.0)), np.inf
    survey = observations.survey.in_use()
    count = int(survey.units.max()) + 1
    if count == 1:
        raise DataError(
            f"A variance needs two clusters, but {observations.roles.cluster!r} has one in the "
            "rows in use. Name the column of sampling units as " + remedy("cluster") + "."
        )
    if cov_type == "cluster":
        # Persons lie within clusters, so their levels take nothing from the clusters' totals.
        inflation = count / (count - 1) * (n - 1) / (solution.df_resid + solution.absorbed)
        return Sampling(np.full(n, inflation), survey.clusters), count - 1.0
    sizes = survey.sizes
    if count == len(sizes):
        raise DataError(
            f"No stratum of {observations.roles.strata!r} has two clusters in the rows in use, so "
            "the design has no degrees of freedom. Merge like strata, or leave out "
            + remedy("strata")
            + "."
        )
    inflations = (sizes / np.maximum(sizes - 1, 1))[survey.strata]
    return Sampling(inflations, survey.clusters, survey.strata, sizes), float(count - len(sizes))

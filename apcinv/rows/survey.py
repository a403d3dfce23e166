"""The strata and clusters of a survey, counted before any row is left out."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Bools, Ints
from apcinv.data.columns import get_column, refuse_rows, to_numbers
from apcinv.data.dtypes import is_missing
from apcinv.errors import DataError, listing
from apcinv.notes import aside, column_named


@dataclass(frozen=True, eq=False)
class Survey:
    """The stratum and cluster of each row in use. Without `clusters` each row is one.

    `sizes` are the numbers of clusters that were drawn in the strata, in use or not.
    """

    strata: Ints
    clusters: Ints | None
    sizes: Ints
    names: pd.Index | None = None  # of the strata, if the data have any

    @property
    def units(self) -> Ints:
        """Each row's cluster, also where the row is its own."""
        return np.arange(len(self.strata)) if self.clusters is None else self.clusters

    def on_rows(self, rows: Bools | Ints) -> "Survey":
        clusters = None if self.clusters is None else self.clusters[rows]
        return replace(self, strata=self.strata[rows], clusters=clusters)

    def in_use(self) -> "Survey":
        """Only the strata and clusters that have rows, numbered in the order of the rows."""
        strata, used = pd.factorize(self.strata)
        clusters = None if self.clusters is None else pd.factorize(self.clusters)[0]
        names = None if self.names is None else self.names[used]
        return Survey(strata, clusters, self.sizes[used], names)

    def notes(self) -> list[str]:
        if self.names is None:
            return []
        has_rows = np.bincount(self.strata, minlength=len(self.sizes)) > 0
        lonely = self.names[has_rows & (self.sizes == 1)]
        if lonely.empty:
            return []
        count = "1 stratum has" if len(lonely) == 1 else f"{len(lonely):,} strata have"
        return [
            f"{count} only one PSU"
            + aside(f" ({listing(lonely)})")
            + ". Design-based errors measure such a PSU from the overall mean"
            + aside(", as R's survey does with lonely.psu = 'adjust'")
            + "."
        ]


def read_survey(frame: pd.DataFrame, cluster: Hashable | None, strata: Hashable | None) -> Survey:
    """A row without its stratum or cluster has no place in the design, and is not counted."""
    codes, names = np.zeros(len(frame), dtype=int), None
    if cluster is None and strata is None:
        return Survey(codes, None, np.array([len(codes)]))
    is_placed = np.ones(len(frame), dtype=bool)
    if strata is not None:
        column = get_column(frame, strata, "strata")
        codes, names = pd.factorize(column)
        is_placed &= ~is_missing(column)
    count = 1 if names is None else max(len(names), 1)
    if cluster is None:
        return Survey(codes, None, np.bincount(codes[is_placed], minlength=count), names)
    column = get_column(frame, cluster, "cluster")
    is_placed &= ~is_missing(column)
    clusters = pd.factorize(column)[0] * count + codes  # an id need only be unique in its stratum
    sizes = np.bincount(pd.unique(clusters[is_placed]) % count, minlength=count)
    return Survey(codes, clusters, sizes, names)


def outside_domain(frame: pd.DataFrame, survey_weights: Hashable | None) -> Bools:
    """The rows whose survey weight is zero."""
    if survey_weights is None:
        return np.zeros(len(frame), dtype=bool)
    column = get_column(frame, survey_weights, "survey_weights")
    values = to_numbers(column)
    refuse_rows(column, values < 0, "is negative", "Correct it, or set it to zero.")
    if (values == 0).all():
        raise DataError(
            column_named(survey_weights) + " is zero in every row, so the domain is empty. "
            "Give the rows to analyse their survey weights."
        )
    return values == 0

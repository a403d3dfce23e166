"""Lay the design of `core.design_matrix` over samples and covariates. No fit needs it."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Floats
from apcinv.core.design_matrix import canonical_design
from apcinv.errors import APCError
from apcinv.rows.observations import Observations
from apcinv.samples.common_difference import Parametrization, Part, check_dense


def design_matrix(layout: Parametrization, observations: Observations) -> pd.DataFrame:
    """The dense matrix that takes the free parameters to each row's predictor."""
    codes, space = layout.samples.codes, layout.canonical.space
    observations.response.family.refuse_ordered("A design matrix")
    if differing := layout.restriction.differing_series:
        raise APCError(
            f"The series {differing[0][0]!r} differs by sample, so the samples have no design "
            "matrix in common. Take that of the design without it, and add the series' column."
        )
    check_dense(len(codes), len(layout.free_names), "The design matrix")
    inverse = cache(lambda canonical, design: canonical.inverse(design, layout.restriction.series))
    covariates, step = observations.covariates, 1 + 2_000_000 // len(codes)

    def columns(part: Part) -> Iterator[Floats]:
        """A few at a time, so that only the result is large."""
        effects = inverse(part.canonical, part.design)
        for start in range(0, effects.shape[1], step):
            yield canonical_design(space, effects[:, start : start + step], observations.grid.index)
        if covariates:
            for i in part.covariates:
                centred = covariates.values[:, [i]]
                yield (centred + covariates.centres[i]) * covariates.described[i].spread

    matrix, stop = np.empty((len(codes), len(layout.free_names)), order="F"), 0
    for part in (part for part in layout.parts if part.is_free):
        loadings = layout.loadings(part)[codes, None]
        for values in columns(part):
            start, stop = stop, stop + values.shape[1]
            matrix[:, start:stop] = loadings * values + 0.0
    return pd.DataFrame(matrix, observations.frame.index, layout.free_names, copy=False)

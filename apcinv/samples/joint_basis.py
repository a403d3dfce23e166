"""A restricted model as columns over all the samples' effects vectors, end to end."""

import numpy as np
from scipy import linalg

from apcinv._utils.arrays import Floats
from apcinv.core.space import EffectSpace
from apcinv.samples.groupings import components
from apcinv.samples.own_series import series_bases
from apcinv.samples.restriction import Restriction, arrange
from apcinv.samples.split import Samples


def joint_basis(space: EffectSpace, restriction: Restriction, samples: Samples) -> Floats:
    """A basis of the restricted model, of shape (samples * effects, columns), maybe dependent."""
    n_samples, structure = len(samples), arrange(space, restriction, len(samples))
    own = linalg.block_diag(*map(space.embed, structure.own))
    if structure.constraint is not None:
        own = own @ linalg.null_space(np.tile(structure.constraint, n_samples))
    if restriction.by_column:
        parts = components(
            space, samples, restriction.common, restriction.by_column, restriction.series
        )
        own = np.hstack(
            [np.kron(np.eye(p.groups.max() + 1)[p.groups], space.embed(p.bases)) for p in parts]
        )
    covariates = np.eye(space.size)[:, space.slices[3]]
    differs = np.array([covariate.differs for covariate in space.covariates], dtype=bool)
    shared = np.hstack([space.embed(structure.shared), covariates[:, ~differs]])
    differing = np.kron(np.eye(n_samples), covariates[:, differs])
    series = [[*map(space.embed, series_bases(restriction, s))] for s in range(n_samples)]
    own_series, shared_series = zip(*series, strict=True)
    more = linalg.block_diag(*own_series), np.vstack(shared_series)
    return np.hstack([own, differing, np.tile(shared, (n_samples, 1)), *more])

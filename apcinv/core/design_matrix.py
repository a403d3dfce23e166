"""The canonical design matrix: from a plane and double differences back to the predictor.

With equal widths, and ages g counted down from the oldest, periods h up and c = g + h::

    mu(g, h) = level + g * age_cohort_slope + h * period_cohort_slope
               + S_age(g) + S_period(h) + S_cohort(c),
    S(t) = sum over u = 2, ..., t of (t - u + 1) * dd(u),

where dd(u) is that scale's double difference over the groups u - 2, u - 1 and u. So mu = X xi, and
a row of X holds 1, g, h and the ramps max(t - u + 1, 0). See Nielsen (2025), equations 16 to 18,
and 39 for mixed frequency.

One construction gives this X and also serves gaps, moved anchors and splines. Let mu = Z theta and
xi = K theta, and let B span the design's effects. K B and Z B have the same null space, so::

    X = Z R,    R = B pinv(K B).
"""

import numpy as np
from scipy import sparse

from apcinv._utils.arrays import Floats, Ints
from apcinv.core.space import EffectSpace


def right_inverse(canonical_map: sparse.csr_array, basis: Floats) -> Floats:
    """Solve K R = I within a design: R = B pinv(K B), after scaling rows and columns.

    Parameters
    ----------
    canonical_map : sparse array, shape (parameters, effects)
        K.
    basis : ndarray, shape (effects, columns)
        B, whose columns may be dependent.

    Returns
    -------
    ndarray, shape (effects, parameters)
        Column j holds effects whose canonical parameter is the j-th unit vector.
    """
    basis = basis / np.linalg.norm(basis, axis=0)
    forward = canonical_map @ basis
    lengths = np.linalg.norm(forward, axis=1)
    return basis @ (np.linalg.pinv(forward / lengths[:, None], rcond=1e-11) / lengths)


def canonical_design(space: EffectSpace, inverse: Floats, cells: Ints) -> Floats:
    """Form X = Z R, by adding up each cell's age, period and cohort rows of R.

    Parameters
    ----------
    space : EffectSpace
        It gives Z, which is not formed.
    inverse : ndarray, shape (effects, parameters)
        R from `right_inverse`, or some of its columns.
    cells : ndarray of int, shape (3, cells)
        Each cell's age, period and cohort group.

    Returns
    -------
    ndarray, shape (cells, parameters)
        The design vectors of Nielsen (2025), equation 18.
    """
    columns = space.on_cells(inverse, cells)
    return columns if any(space.splines) else whole_numbers(columns)


def whole_numbers(columns: Floats) -> Floats:
    """Remove the rounding error from columns that are whole in exact arithmetic."""
    whole = np.rint(columns)
    is_whole = (np.abs(columns - whole) < 1e-6).all(axis=0) & whole.any(axis=0)
    return np.where(is_whole, whole, columns) + 0.0

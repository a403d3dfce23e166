"""Wald tests of linear restrictions on the effects."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from apcinv._utils.arrays import Floats
from apcinv.inference.deviance_tests import Outcome, chi_squared, f_test
from apcinv.inference.estimate import Estimate, SampleEstimate
from apcinv.inference.threads import one_thread


@one_thread()
def wald_test(
    estimate: Estimate, maps: Sequence[Floats], df_resid: float, target: Floats | None = None
) -> Outcome:
    """Test sum over samples of L_s theta_s = target by W = d' inv(V) d.

    Here d is the estimate less the target, and V its covariance. The df q is the rank left after
    dropping rows that are redundant, inestimable or already imposed by the design.

    Parameters
    ----------
    estimate : Estimate
        The effects theta_s and their covariance.
    maps : sequence of ndarray, each of shape (rows, effects)
        L_s.
    df_resid : float
        v. If infinite, W is chi-squared(q). Otherwise W / q is F(q, v), or for a sandwich W (v - q
        + 1) / (q v) is F(q, v - q + 1) (Hotelling 1931; Korn and Graubard 1990).
    target : ndarray, shape (rows,), optional
        Zero by default.

    Returns
    -------
    Outcome
        The statistic is W, whichever distribution gave the p-value.
    """
    combine = _independent(sum(rows @ rows.T for rows in maps))
    combine = estimate.determined([combine @ rows for rows in maps]) @ combine

    # The model's own covariance tells which directions the design leaves free.
    model = estimate.model_based or estimate
    _, covariance = model.joint([combine @ rows for rows in maps])
    if not np.isfinite(covariance).all():
        return Outcome(np.nan, np.nan, np.nan)
    variances, axes = np.linalg.eigh(covariance)
    is_free = variances > max(1e-12 * variances.max(initial=0), 1e-18 * model.typical_variance)
    combine = (axes[:, is_free] / np.sqrt(variances[is_free])).T @ combine
    df = len(combine)
    value, covariance = estimate.joint([combine @ rows for rows in maps])
    variances, axes = np.linalg.eigh(covariance)
    if df == 1 and estimate.support is not None:  # as the estimate's own standard error has it
        variances = estimate.combined([combine @ rows for rows in maps]).se ** 2
    # Too few clusters, or cells fitted exactly, leave a sandwich singular.
    if not df or variances[0] < 1e-9 * variances[-1] or (estimate.model_based and df > df_resid):
        return Outcome(np.nan, df, np.nan)
    value = value if target is None else value - combine @ target
    return _outcome(float(np.sum((value @ axes) ** 2 / variances)), df, df_resid, estimate)


@one_thread()
def equality_test(estimate: Estimate, rows: Floats, df_resid: float) -> Outcome:
    """The Wald test that L theta_s is the same in all samples, for `rows` L (rows, effects).

    W is the minimum over m of (d - m)' inv(V) (d - m), where d stacks the L theta_s and m repeats
    one vector. V is block diagonal plus low rank, so by Woodbury's identity the cost is linear in
    the samples. The p-value is as in `wald_test`.
    """
    rows = _independent(rows @ rows.T) @ rows
    if estimate.model_based:  # a sandwich is dense already, and its size is limited
        steps = np.diff(np.eye(len(estimate.samples)), axis=0)
        return wald_test(_as_one(estimate), [np.kron(steps, rows)], df_resid)
    floor, width = 1e-18 * estimate.typical_variance, 1 + len(estimate.signs)
    noisy, exact, spreads = [], [], []
    for members in estimate.blocks:
        sample, each = estimate.as_one(members), np.kron(np.eye(len(members)), rows)
        known = _own_determined(sample, each)
        root = known @ each @ sample.own_root
        variances, axes = np.linalg.eigh(root @ root.T)
        is_free = variances > max(1e-12 * variances.max(initial=0), floor)
        # Columns: the value, its shared noise, then what is unknown, the one value last.
        mapped = each @ np.column_stack([sample.effects, sample.shared_root, sample.shared_null])
        block = axes.T @ known @ np.hstack([mapped, np.tile(np.eye(len(rows)), (len(members), 1))])
        noisy.append(block[is_free])
        exact.append(block[~is_free])
        spreads.append(np.sqrt(variances[is_free]))

    # Where the design leaves a sample no freedom, that sample settles the one value.
    free, fixed = np.vstack(noisy), np.vstack(exact)
    left, sizes, right = _nonzero_svd(fixed[:, width:])
    free = free - (free[:, width:] @ right.T / sizes) @ (left.T @ fixed)
    unknown = _nonzero_svd(free[:, width:])[0]
    # What is left of those equations restricts effects that only some of the samples share.
    tied, yardstick = (fixed - left @ (left.T @ fixed))[:, :width], estimate.typical_variance**0.5
    left, sizes, right = _nonzero_svd(tied[:, 1:] / yardstick)
    df = len(free) - unknown.shape[1] + len(sizes)
    if not df:
        return Outcome(np.nan, df, np.nan)
    spread = np.concatenate(spreads)[:, None]
    basis, whitened = np.linalg.qr(unknown / spread)[0], free[:, :width] / spread
    residual = whitened - basis @ (basis.T @ whitened)
    forced = right.T @ (left.T @ tied[:, 0] / yardstick / sizes)
    misfit, shared = residual[:, 0] - residual[:, 1:] @ forced, residual[:, 1:]
    shared = shared - shared @ right.T @ right
    # Woodbury's identity, written so that no two large numbers cancel.
    noise = np.linalg.solve(np.diag(estimate.signs) + shared.T @ shared, shared.T @ misfit)
    statistic = np.sum((misfit - shared @ noise) ** 2) + (noise**2 + forced**2) @ estimate.signs
    return _outcome(max(float(statistic), 0.0), df, df_resid, estimate)


def _independent(gram: Any) -> Floats:
    """Combinations that make rows with these inner products orthonormal."""
    sizes, directions = np.linalg.eigh(gram)
    kept = sizes > max(1e-13 * sizes.max(initial=0), 1e-20)
    return (directions[:, kept] / np.sqrt(sizes[kept])).T


def _own_determined(sample: SampleEstimate, rows: Floats) -> Floats:
    """Combinations of rows that vanish on the own null space. The shared one may cancel later."""
    alone = replace(sample, shared_null=sample.shared_null[:, :0])
    return Estimate([alone], np.zeros(0)).determined([rows])


def _nonzero_svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    kept = sizes > 1e-7 * max(1, sizes.max(initial=0))
    return left[:, kept], sizes[kept], right[kept]


def _as_one(estimate: Estimate) -> Estimate:
    """The samples' effects end to end, as those of one sample."""
    model_based = estimate.model_based and _as_one(estimate.model_based)
    return Estimate([estimate.as_one()], estimate.signs, model_based)


def _outcome(statistic: float, df: int, df_resid: float, estimate: Estimate) -> Outcome:
    if np.isinf(df_resid):
        return chi_squared(statistic, df)
    left = df_resid - df + 1 if estimate.model_based else df_resid
    return f_test(statistic * left / (df * df_resid), df, left)._replace(statistic=statistic)

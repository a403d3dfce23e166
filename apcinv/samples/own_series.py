"""Series that differ by sample: their columns in a fit, and the way back to their coefficients.

Sample s has the effect psi[s] * x[s] on top of what the designs give without the series. If the
difference design names the series, each psi[s] is free. If only the common one does, all are equal.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from apcinv._utils.arrays import Bools, Floats
from apcinv.core.space import Bases, EffectSpace
from apcinv.samples.restriction import Restriction


def series_bases(restriction: Restriction, sample: int) -> tuple[Bases, Bases]:
    """What such series add to a sample's own bases, and to the shared ones.

    Where the sample was not observed its series is unknown, and so is its effect. A column for
    each such group, which no row determines, makes whatever depends on it inestimable.
    """
    own: dict[int, list[Floats]] = {}
    shared: dict[int, list[Floats]] = {}
    for name, axis in restriction.differing_series:
        if (name, axis) not in restriction.series_of(sample):
            continue
        every, is_own = restriction.series[name].columns, restriction.has_own(name, axis)
        if axis not in own:  # of one width in all samples, as constraints and penalties need
            is_unknown = np.isnan(every[:, :, 0])
            first = np.argsort(~is_unknown[sample], kind="stable")[: is_unknown.sum(axis=1).max()]
            own[axis] = [np.diag(1.0 * is_unknown[sample])[:, first]]
        pool = every[[sample]] if is_own else every
        centre = np.nanmean(pool, axis=(0, 1))
        size = np.nanmax(np.abs(pool - centre), axis=(0, 1))
        columns = np.nan_to_num((every[sample] - centre) / np.where(size > 0, size, 1))
        (own if is_own else shared).setdefault(axis, []).append(columns)
    own_bases, shared_bases = (
        {axis: np.hstack(each) for axis, each in found.items() if any(c.size for c in each)}
        for found in (own, shared)
    )
    return dict(own_bases), dict(shared_bases)


@dataclass(frozen=True, eq=False)
class SeriesCoefficients:
    """The coefficients of all series on one scale, as linear maps of the samples' effects.

    The effects, stacked over the groups that each sample has, are exactly N a + X psi, where N
    holds the trends and any free effect. So psi = pinv(M X) effects, where M annihilates N.
    """

    axis: int
    places: dict[str, dict[int, int]]  # by label and sample, the position in psi
    inverse: Floats  # (psi, samples, groups)
    determined: Floats  # the projection on the combinations of psi that the effects tell

    @classmethod
    def of(
        cls, space: EffectSpace, restriction: Restriction, axis: int, n: int
    ) -> "SeriesCoefficients":
        held = [{name for name, on in restriction.series_of(s) if on == axis} for s in range(n)]
        series = {name: restriction.series[name] for name in sorted(set().union(*held))}
        is_seen = ~np.isnan(next(x for x in series.values() if x.differs).columns[:, :, 0])
        places: dict[str, dict[int, int]] = {}
        columns: list[Floats] = []
        for name, each in series.items():
            holders = [s for s in range(n) if name in held[s]]
            sharers = [[s] for s in holders] if restriction.has_own(name, axis) else [holders]
            for j, label in enumerate(each.labels(name)):
                for group in sharers:
                    places.setdefault(label, {}).update(dict.fromkeys(group, len(columns)))
                    values = np.array([each.of_sample(s)[:, j] for s in group])
                    columns.append(np.zeros(is_seen.shape))
                    columns[-1][group] = values - values[is_seen[group]].mean()
        stacked = np.where(is_seen[:, :, None], np.stack(columns, axis=2), 0)
        lengths = np.linalg.norm(stacked, axis=(0, 1))
        lengths[lengths == 0] = 1
        left = _residuals(space, restriction, axis, is_seen, stacked / lengths)
        u, sizes, v = np.linalg.svd(left.reshape(is_seen.size, -1), full_matrices=False)
        u, v, sizes = u[:, sizes > 1e-8], v[sizes > 1e-8] / lengths, sizes[sizes > 1e-8]
        inverse = ((v.T / sizes) @ u.T).reshape(-1, *is_seen.shape) * is_seen
        return cls(axis, places, inverse, v.T @ (v * lengths**2))

    def row(self, label: str, weights: Floats) -> Floats:
        """The sum of weights[s] * psi[s], on (samples, groups). NaN if the effects do not tell."""
        wanted = np.zeros(len(self.inverse))
        for sample, place in self.places[label].items():
            wanted[place] += weights[sample]
        if np.abs(wanted @ self.determined - wanted).max() > 1e-6:
            return np.full(self.inverse.shape[1:], np.nan)
        return np.tensordot(wanted, self.inverse, 1)


def _residuals(
    space: EffectSpace, restriction: Restriction, axis: int, is_seen: Bools, columns: Floats
) -> Floats:
    """M X, for X of shape (samples, groups, columns), which is zero in groups not seen."""
    trend, difference = space.trends[axis], restriction.difference

    def less(basis: Floats, values: Floats) -> Floats:
        span = linalg.orth(basis, 1e-9) if basis.any() else basis
        return values - span @ (span.T @ values)

    if axis in difference.free:  # only the samples' mean is restricted, where all are seen
        in_all = is_seen.min(axis=0)[:, None]
        return np.broadcast_to(less(trend * in_all, columns.mean(axis=0) * in_all), columns.shape)
    has_own_trend = axis in difference.trends or bool(restriction.by_sample)
    own = trend if has_own_trend else np.ones((len(trend), int(difference.level)))
    common = np.eye(len(trend)) if axis in restriction.common.free else trend
    pairs = zip(is_seen[:, :, None], columns, strict=True)
    both = np.vstack([less(own * seen, np.hstack([common * seen, x])) for seen, x in pairs])
    nuisance, left = np.hsplit(both, [common.shape[1]])
    u, sizes, _ = np.linalg.svd(nuisance, full_matrices=False)
    span = u[:, sizes > 1e-8]
    return (left - span @ (span.T @ left)).reshape(columns.shape)

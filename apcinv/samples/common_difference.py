"""The common/difference map, and the parameters that it gives.

For n samples with canonical parameters xi_1, ..., xi_n::

    common = (xi_1 + ... + xi_n) / n,    difference_s = xi_s - common,
    mu_s = X common + X difference_s.

The differences sum to zero, so the last is not free. For n = 2 the first is (xi_1 - xi_2) / 2, as
in Nielsen (2025), equation 20. `common_difference_weights` is the map, and
`Parametrization.loadings` its inverse. `Estimate.mean` and `Estimate.differences` apply the same
map in time linear in n.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from operator import matmul

import numpy as np
import pandas as pd
from scipy import sparse

from apcinv._utils.arrays import Floats
from apcinv.core.canonical import Canonical, Parameter, ParameterMap
from apcinv.core.designs import ZERO, Design
from apcinv.errors import APCError
from apcinv.inference.estimate import Estimate
from apcinv.samples.own_series import SeriesCoefficients
from apcinv.samples.restriction import Restriction
from apcinv.samples.split import Samples

MAX_DENSE_ENTRIES = 100_000_000


def common_difference_weights(kind: str, sample: int | None, n: int) -> Floats:
    """The weights w in: part = sum over samples s of w[s] * xi_s.

    Parameters
    ----------
    kind : {'common', 'difference', 'sample'}
        These give w[s] = 1 / n, 1(s = sample) - 1 / n and 1(s = sample).
    sample : int or None
        Whose difference, or whose own parameter.
    n : int
        The number of samples.

    Returns
    -------
    ndarray, shape (n,)
        One row of the map: Nielsen (2025), equation 20, for any n.
    """
    if kind == "common":
        return np.full(n, 1 / n)
    own = (np.arange(n) == sample).astype(float)
    return own - 1 / n if kind == "difference" else own


@dataclass(frozen=True, eq=False)
class Part:
    """A run of parameters. The last sample's difference is not `free`: the others imply it."""

    kind: str
    sample: int | None
    design: Design
    covariates: tuple[int, ...]
    canonical: Canonical
    mapping: ParameterMap
    is_free: bool = True


@dataclass(frozen=True, eq=False)
class Parametrization:
    """The parameters of one restriction, anchored where `estimate` determines them.

    With a `reference`, the differences are xi_s - xi_reference. That is for tables: the free
    parameters, their covariance and their loadings are those without one.
    """

    canonical: Canonical
    restriction: Restriction
    samples: Samples
    estimate: Estimate | None = None
    reference: int | None = None

    @cached_property
    def parts(self) -> list[Part]:
        restriction, n = self.restriction, len(self.samples)
        covariates = self.canonical.space.covariates
        every = tuple(range(len(covariates)))
        differing = tuple(i for i in every if covariates[i].differs)

        @cache
        def mapping(canonical: Canonical, design: Design, chosen: tuple[int, ...]) -> ParameterMap:
            return canonical.of(design, restriction.series, chosen)

        def part(kind: str, sample: int | None, design: Design, chosen: tuple[int, ...]) -> Part:
            canonical = self._anchored(kind, sample) if design.level else self.canonical
            return Part(kind, sample, design, chosen, canonical, mapping(canonical, design, chosen))

        base = self.reference
        if restriction.by_sample or restriction.by_column:
            parts = [part("common", None, ZERO, tuple(i for i in every if i not in differing))]
            parts += [part("sample", s, restriction.of_sample(s), differing) for s in range(n)]
        else:
            # A free common effect does not absorb the mean coefficient of the samples' own series.
            named = restriction.common.series | {*restriction.differing_series}
            parts = [part("common", None, replace(restriction.common, series=named), every)]
            if n > 1 and base is None:
                first = part("difference", 0, restriction.difference, differing)
                parts += [replace(first, sample=s, is_free=s < n - 1) for s in range(n)]
        if base is not None:
            pairs = {s: restriction.between(s, base, self.samples) for s in range(n) if s != base}
            made = {d: part("difference", base, d, differing) for d in set(pairs.values())}
            parts += [replace(made[design], sample=s) for s, design in pairs.items()]
        return [part for part in parts if part.mapping.parameters]

    @property
    def notes(self) -> list[str]:
        """Where the planes stand, if not at the usual corner."""
        parts = [part for part in self.parts if part.design.level]
        if len({tuple(part.canonical.plane.cells.ravel()) for part in parts}) < 2:
            return list((parts[0].canonical if parts else self.canonical).notes())
        titles = {"common": "the common part", "difference": "the differences"}
        owners = [titles.get(p.kind) or self.samples.titles[p.sample or 0] for p in parts]
        canonicals = {owner: part.canonical for owner, part in zip(owners, parts, strict=True)}
        return [note for owner, own in canonicals.items() for note in own.notes(f" of {owner}")]

    @cached_property
    def free_names(self) -> pd.Index:
        if len(self.parts) == 1 and self.parts[0].sample is None:
            return self.parts[0].mapping.names.copy(deep=True)
        return pd.Index([name for p in self.parts if p.is_free for name in self._names(p)])

    @cached_property
    def names(self) -> list[str]:
        """Those of every parameter; the free ones come first."""
        return [name for part in self.parts for name in self._names(part)]

    def values(self, estimate: Estimate) -> dict[str, Floats]:
        """Every parameter's `estimate` and `se`, and 1 in `is_thin` if it has too few rows."""
        results = []
        for part in self.parts:
            if self._coefficients:
                results.append(estimate.combined(self.maps(part)))
                continue
            if part.kind == "difference" and self.reference is not None:
                pair = estimate.subset([part.sample or 0, self.reference])
                results.append(pair.combined([part.mapping.matrix, -part.mapping.matrix]))
                continue
            if part.kind == "difference":  # all of them at once, in time linear in samples
                results += estimate.differences(part.mapping.matrix)
                break
            source = estimate if part.sample is None else estimate.only(part.sample)
            results.append(source.mean(part.mapping.matrix))
        return dict(zip(("estimate", "se", "is_thin", "df"), np.hstack(results), strict=True))

    def maps(self, part: Part) -> list[sparse.csr_array]:
        """For each sample, rows on its effects. Their sum over samples gives the parameters."""
        n = len(self.samples)
        weights = common_difference_weights(part.kind, part.sample, n)
        if part.kind == "difference" and self.reference is not None:
            weights = 1.0 * (np.arange(n) == part.sample) - (np.arange(n) == self.reference)
        matrix, space = part.mapping.matrix, self.canonical.space
        found = [
            (row, each.axis, each.row(parameter.label, weights))
            for row, parameter in enumerate(part.mapping.parameters)
            for each in self._coefficients
            if parameter.effect == "series" and parameter.label in each.places
        ]
        if not found:
            return [weight * matrix for weight in weights]
        maps = weights[:, None, None] * matrix.toarray()
        for row, axis, by_sample in found:
            maps[:, row, space.slices[axis]] = by_sample
        return [sparse.csr_array(own) for own in maps]

    @cached_property
    def _coefficients(self) -> list[SeriesCoefficients]:
        space, restriction, n = self.canonical.space, self.restriction, len(self.samples)
        axes = sorted({axis for _, axis in restriction.differing_series})
        return [SeriesCoefficients.of(space, restriction, axis, n) for axis in axes]

    def table(self, values: dict[str, Floats]) -> pd.DataFrame:
        sizes = [len(part.mapping.parameters) for part in self.parts]
        parameters = [parameter for part in self.parts for parameter in part.mapping.parameters]
        described = dict(zip(Parameter._fields, zip(*parameters, strict=True), strict=True))
        owners = [
            self.samples.names[part.sample] if part.sample is not None else self._only_name
            for part in self.parts
        ]
        columns = {
            "part": np.repeat([part.kind for part in self.parts], sizes),
            "sample": np.repeat(np.fromiter(owners, dtype=object), sizes),
            **{field: list(described[field]) for field in ("effect", "time", "label")},
        }
        shown = {name: values[name] for name in values if name not in ("is_thin", "df")}
        return pd.DataFrame(columns | shown, index=self.names)

    def covariance(self, estimate: Estimate) -> Floats:
        """The free parameters' covariance, M V M', where M applies K and then the weights."""
        check_dense(len(self.free_names), len(self.free_names), "The joint covariance")
        free, n = [part for part in self.parts if part.is_free], len(self.samples)
        weights = np.array([common_difference_weights(p.kind, p.sample, n) for p in free])
        stacked = sparse.vstack([part.mapping.matrix for part in free], format="csr")
        sizes = [len(part.mapping.parameters) for part in free]
        maps = [sparse.diags_array(np.repeat(own, sizes)) @ stacked for own in weights.T]
        if self._coefficients:
            by_sample = zip(*map(self.maps, free), strict=True)
            maps = [sparse.vstack(own, format="csr") for own in by_sample]
        covariance = estimate.joint(maps)[1]
        if estimate.support is not None:
            _, se, is_thin, _ = estimate.combined(maps)
            covariance[is_thin, is_thin] = se[is_thin] ** 2
            is_withheld = is_thin & np.isnan(se)
            covariance[is_withheld] = covariance[:, is_withheld] = np.nan
        return covariance

    def loadings(self, part: Part) -> Floats:
        """The inverse map: l of shape (samples,) in xi_s = sum over free parts of l[s] * part.

        The common part loads 1 on all. A difference loads 1 on its sample and -1 on the last.
        """
        positions = np.arange(len(self.samples))
        if part.kind == "common":
            return np.ones(len(positions))
        is_last = (positions == positions[-1]) & (part.kind == "difference")
        return 1.0 * (positions == part.sample) - is_last

    def weights_of(self, maps: list[Floats]) -> Floats:
        """Write the sum of maps[s] times effects[s] as weights on the free parameters."""
        space, series = self.canonical.space, self.restriction.series
        free, differing = [p for p in self.parts if p.is_free], self.restriction.differing_series
        blocks, moves = [], {}
        for part in free:
            loadings, design = self.loadings(part), part.design
            rows, alike = np.tensordot(loadings, maps, 1), design.series - {*differing}
            spreads = [space.covariates[i].spread for i in part.covariates]
            plain = rows @ part.canonical.inverse(replace(design, series=alike), series)
            covariates = rows[:, space.slices[3]][:, list(part.covariates)] * spreads
            blocks += [plain, covariates]
            for name, axis in design.series - alike:
                for j, label in enumerate(series[name].labels(name)):
                    move = np.zeros((len(maps), space.size))
                    move[:, space.slices[axis]] = np.nan_to_num(series[name].columns[:, :, j])
                    place = part.mapping.names.get_loc(f"series_{label}")
                    moves[self._names(part)[place]] = loadings[:, None] * move
        if not moves:
            return np.hstack(blocks)
        # A step along a series also moves the level and slopes, which must be taken back.
        is_series = self.free_names.isin(moves)
        steps = np.stack([moves[name] for name in self.free_names[is_series]], axis=2)
        moved = np.vstack([sum(map(matmul, self.maps(part), steps)) for part in free])
        weights = np.zeros((len(maps[0]), len(is_series)))
        weights[:, ~is_series] = others = np.hstack(blocks)
        weights[:, is_series] = sum(map(matmul, maps, steps)) - others @ np.nan_to_num(
            moved[~is_series]
        )
        return weights

    def _anchored(self, kind: str, sample: int | None) -> Canonical:
        if self.estimate is None:
            return self.canonical
        source = self.estimate.only(sample or 0) if kind == "sample" else self.estimate
        return self.canonical.avoiding(source.open_direction(of_differences=kind == "difference"))

    @property
    def _only_name(self) -> object:
        return self.samples.names[0] if len(self.samples) == 1 else None

    def _names(self, part: Part) -> list[str]:
        prefix = ""
        if part.sample is not None:
            title = self.samples.titles[part.sample]
            if part.kind == "difference" and self.reference is not None:
                title += f" - {self.samples.titles[self.reference]}"
            prefix = f"diff[{title}]:" if part.kind == "difference" else f"{title}:"
        return [prefix + parameter.name for parameter in part.mapping.parameters]


def check_dense(rows: int, columns: int, what: str) -> None:
    if rows * columns > MAX_DENSE_ENTRIES:
        raise APCError(
            f"{what} would have {rows:,} by {columns:,} entries; the limit is "
            f"{MAX_DENSE_ENTRIES:,} in all. Use bse, to_frame() or sample(name), "
            "which do not need it."
        )

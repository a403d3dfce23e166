"""Read and check the replicate weights that a survey publishes in place of its design."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Floats
from apcinv.data.columns import to_numbers
from apcinv.errors import APCError, DataError, warn
from apcinv.notes import Note, remedy, warning
from apcinv.rows.roles import Roles

_SCALES = {"jk1": lambda r: (r - 1) / r, "brr": lambda r: 1 / r, "sdr": lambda r: 4 / r}
_CHOICES = (
    "'sdr' (the ACS and CPS), 'brr', 'jk1', or the positive number that multiplies the sum of "
    "squares, which for R replicates with Fay's factor k is 1 / (R (1 - k)^2), and 0.05 in PISA"
)
_MOST_MISMATCH = 2.5


@dataclass(frozen=True, eq=False)
class Replicates:
    """`factors` (rows, replicates) multiply the survey weights, and may be zero or negative."""

    factors: Floats
    scale: float

    @property
    def contrasts(self) -> Floats:
        """G, such that G' x is a root of the variance of the total of the weighted values x."""
        return (self.factors - 1) * np.sqrt(self.scale)

    def matches(self, other: "Replicates") -> bool:
        is_alike = self.factors.shape == other.factors.shape and np.isclose(self.scale, other.scale)
        return bool(is_alike and np.allclose(self.factors, other.factors))

    @cached_property
    def df(self) -> int:
        """The rank of the replicate weights in the rows in use, less one."""
        sizes = np.linalg.eigvalsh(self.factors.T @ self.factors)
        return int(np.count_nonzero(sizes > 1e-10 * sizes[-1])) - 1


def with_replicates(
    roles: Roles, columns: Iterable[Hashable] | None, scale: str | float | None, person: object
) -> Roles:
    """Add the replicates to the roles, unless the other options rule them out."""
    option, scale_option = remedy("replicate_weights"), remedy("replicate_scale")
    if columns is None:
        if scale is not None:
            raise APCError(scale_option + " needs " + option + ". Give both, or neither.")
        return roles
    is_list = isinstance(columns, Iterable) and not isinstance(columns, str | pd.DataFrame)
    names = tuple(columns) if is_list else ()
    if len(names) < 2 or not all(isinstance(name, Hashable) for name in names):
        raise APCError(option + " must list the names of two or more columns, one a replicate.")
    if roles.survey_weights is None:
        raise APCError(option + " needs the full sample's weight as " + remedy("survey_weights"))
    if twice := [n for at, n in enumerate(names) if n in (roles.survey_weights, *names[:at])]:
        raise APCError(
            f"The weight {twice[0]!r} is named twice. List each replicate once in "
            + option
            + ", without the full sample's weight."
        )
    if person is not None:
        raise APCError(
            "A panel model does not take replicate weights. Leave out "
            + remedy("person")
            + " and pool the rows: replicates that keep each person whole allow for the persons."
        )
    if roles.cluster is not None or roles.strata is not None:
        raise APCError(
            "Replicate weights stand in for the clusters and strata. Leave out "
            + remedy("cluster")
            + " and "
            + remedy("strata")
            + ", or else "
            + option
            + "."
        )
    if isinstance(scale, str) and scale in _SCALES:
        scale = _SCALES[scale](len(names))
    if isinstance(scale, bool | str) or not isinstance(scale, Real) or not 0 < scale < np.inf:
        found = " is needed" if scale is None else f" cannot be {scale!r}"
        raise APCError(
            scale_option + f"{found}. Take it from the survey's documentation: {_CHOICES}."
        )
    return replace(roles, replicate_weights=names, replicate_scale=float(scale))


def read_replicates(
    columns: Mapping[Hashable, pd.Series], roles: Roles, notes: list[str]
) -> Replicates | None:
    if not roles.replicate_weights:
        return None
    weights = to_numbers(columns[roles.survey_weights])
    factors = np.array([to_numbers(columns[name]) for name in roles.replicate_weights]).T
    means = factors.mean(axis=1)
    # A row's replicates lie about its own weight, whatever their units.
    if not means.sum() > 0 or _spread(means) + 1e-6 < _spread(means / weights) / 2:
        raise DataError(
            f"The replicate weights, such as {roles.replicate_weights[0]!r}, do not follow "
            f"{roles.survey_weights!r}. If they are factors, multiply each by that weight."
        )
    factors /= (weights * means.sum() / weights.sum())[:, None]
    replicates = Replicates(factors, roles.replicate_scale)
    if replicates.df < 1:
        raise DataError(
            f"In the rows in use every replicate weight is a multiple of {roles.survey_weights!r}, "
            "so they show no sampling error. Check the columns, or use a larger domain."
        )
    notes += _scale_notes(replicates)
    return replicates


def _spread(values: Floats) -> float:
    return float(values.std() / np.abs(values).mean())


def _scale_notes(replicates: Replicates) -> list[Note]:
    """Under every method, the scale times a row's sum of (factor - 1)^2 is about one."""
    size = float(np.mean(np.sum(replicates.contrasts**2, axis=1)))
    if 1 / _MOST_MISMATCH < size < _MOST_MISMATCH:
        return []
    note = warning(
        f"The replicate weights vary as if their scale were about {replicates.scale / size:.2g}, "
        f"not {replicates.scale:.3g}. If so, the standard errors are {np.sqrt(size):.2g} times "
        "what they should be. Check " + remedy("replicate_scale") + " in the survey's "
        "documentation, and that every replicate is listed.",
        code="replicate_scale",
    )
    warn(note)
    return [note]

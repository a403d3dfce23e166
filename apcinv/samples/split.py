"""Split rows into samples."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Ints
from apcinv.data.columns import get_column
from apcinv.data.dtypes import plain, positions_among
from apcinv.errors import APCError, DataError, listing
from apcinv.notes import remedy


@dataclass(frozen=True, eq=False)
class Samples:
    """The samples' names, and each row's sample. One unnamed sample has the name None."""

    columns: tuple[Hashable, ...]
    names: tuple[Hashable, ...]
    codes: Ints

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def rows(self) -> list[Ints]:
        """The rows of each sample."""
        if len(self) == 1:
            return [np.arange(len(self.codes))]
        order = np.argsort(self.codes, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.codes))[:-1])

    @cached_property
    def titles(self) -> tuple[str, ...]:
        return tuple(sample_title(name) for name in self.names)

    def of_rows(self, rows: pd.DataFrame) -> Ints:
        """The position of each other row's sample, or -1."""
        ours, theirs = np.zeros(len(self), dtype=int), np.zeros(len(rows), dtype=int)
        for place, name in enumerate(self.columns):
            own, levels = pd.factorize(pd.Series(self.values(place), dtype=object))
            found = positions_among(get_column(rows, name, "sample"), levels)
            ours, theirs = (
                ours * (len(levels) + 1) + own + 1,
                theirs * (len(levels) + 1) + found + 1,
            )
        return pd.Index(ours).get_indexer(theirs)

    def values(self, place: int) -> list[Hashable]:
        """Each sample's value in one of the columns."""
        names: Any = self.names
        return [name[place] for name in names] if len(self.columns) > 1 else list(names)

    def groups(self, places: Sequence[int]) -> Ints:
        """Number the combinations of these columns, and give each sample's."""
        codes = np.zeros(len(self), dtype=np.int64)
        for place in places:
            own, levels = pd.factorize(pd.Series(self.values(place), dtype=object))
            codes = pd.factorize(codes * len(levels) + own)[0]
        return codes

    def place(self, column: Hashable, argument: str) -> int:
        """Find a sample column."""
        if column not in self.columns:
            raise APCError(
                remedy(argument)
                + f" names {column!r}, which is not a sample column. "
                + (
                    f"Choose from {listing(self.columns, quote=True)}."
                    if self.columns
                    else "Give " + remedy("sample") + " first."
                )
            )
        return self.columns.index(column)

    def position(self, name: object) -> int:
        """Find a sample by its name or its title."""
        if name in self.names:
            return self.names.index(name)
        if sample_title(name) in self.titles:
            return self.titles.index(sample_title(name))
        if not self.columns:
            raise DataError(
                f"There is no sample {name!r}: the model was made without " + remedy("sample") + "."
            )
        raise DataError(
            f"There is no sample {name!r}. Choose from {listing(self.titles, quote=True)}."
        )


def is_within(finer: Ints, coarser: Ints) -> bool:
    """Whether each group of the first grouping lies in one group of the second."""
    return len(np.unique(finer * (coarser.max() + 1) + coarser)) == finer.max() + 1


def sample_title(name: object) -> str:
    """Write a sample's name as text."""
    if name is None or name != name:  # pandas turns None into NaN
        return ""
    return ", ".join(map(str, name)) if isinstance(name, tuple) else str(name)


def split_samples(columns: Sequence[pd.Series], n_rows: int) -> Samples:
    """Order the samples as a categorical does, or else sorted."""
    codes = np.zeros(n_rows, dtype=np.int64)
    if not columns:
        return Samples((), (None,), codes)
    for column in columns:
        own, distinct = pd.factorize(plain(column), sort=True)
        codes = pd.factorize(codes * len(distinct) + own, sort=True)[0]
    example = np.zeros(codes.max() + 1, dtype=int)
    example[codes] = np.arange(n_rows)
    values = [plain(column.iloc[example]).tolist() for column in columns]
    names = tuple(values[0] if len(columns) == 1 else zip(*values, strict=True))
    keys = tuple(column.name for column in columns)
    if len(names) < 2:
        raise DataError(
            f"Column {listing(keys, quote=True)} has only the value {names[0]!r}, and samples "
            "need two or more. Leave out " + remedy("sample") + " to fit one."
        )
    return Samples(keys, names, codes)

"""Factorise a column, so that each distinct cell is parsed once and not for each row."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Ints

_BLOCK_ROWS = 1 << 16


def blocks(count: int) -> Iterator[slice]:
    """Runs of rows whose temporary arrays stay in the processor's cache. Fresh memory is slow."""
    return (slice(start, start + _BLOCK_ROWS) for start in range(0, count, _BLOCK_ROWS))


@dataclass(frozen=True, eq=False)
class Distinct:
    """A column's distinct `values` in the order of their first rows, a missing one among them.

    `codes` has a code for each row, and `used` the code of each value.
    """

    values: pd.Index
    codes: Ints
    used: Ints

    @classmethod
    def of(cls, column: pd.Series) -> Self:
        if not isinstance(column.dtype, pd.CategoricalDtype):
            codes, values = pd.factorize(column, use_na_sentinel=False)
            return cls(values, codes, np.arange(len(values)))
        codes = column.array.codes
        used = _in_order_of_use(codes, len(column.cat.categories))
        return cls(pd.Index(pd.Categorical.from_codes(used, dtype=column.dtype)), codes, used)

    def by_row(self, results: Any) -> Any:
        """Give each row the result for its value."""
        if results.dtype == bool and (results.all() or not results.any()):
            return np.full(len(self.codes), results.all())
        if np.array_equal(results, self.used) and results.dtype == self.codes.dtype:
            return self.codes  # the labels change, but none merge or move
        by_code = np.zeros(int(self.used.max(initial=0)) + 2, results.dtype)  # the last is for -1
        by_code[self.used] = results
        rows = np.empty(len(self.codes), results.dtype)
        for block in blocks(len(rows)):
            by_code.take(self.codes[block], out=rows[block], mode="wrap")
        return rows


def labels_in(column: pd.Series) -> pd.Index:
    """The distinct cells that are not missing, in the order of their first rows."""
    return Distinct.of(column).values.dropna()


def _in_order_of_use(codes: Ints, count: int) -> Ints:
    """As pd.unique, but hashing only the rows whose code no earlier block has had."""
    is_new, found = np.ones(count + 1, bool), [codes[:0]]
    for block in map(codes.__getitem__, blocks(len(codes))):
        if not is_new[:-1].any() and (not is_new[-1] or block.min() >= 0):
            continue
        block = block[np.append(True, block[1:] != block[:-1])]  # sorted rows come in runs
        found.append(pd.unique(block[is_new.take(block, mode="wrap")]))
        is_new[found[-1]] = False
    return np.concatenate(found)

"""Tell the rows of a survey from the cells of a table."""

import numpy as np
import pandas as pd

from apcinv.data.labels import SCALES
from apcinv.data.names import MEASURES, role_of
from apcinv.reading.records import Raw


def are_individuals(table: pd.DataFrame, raw: Raw) -> bool:
    """A table has one row for most combinations of times and labels; a survey has any number."""
    if not raw.layout.startswith("a long table") or {"exposure", "rate", "value"} & {*table}:
        return False
    is_count = "cases" in table and role_of(raw.name_of("cases")) == "cases"
    if is_count and table["cases"].max() > 1:
        return False
    cell = group_numbers(table, [name for name in SCALES if name in table])
    cells = cell.max() + 1
    if cells == len(table):
        return False
    others = [name for name in table if name not in (*SCALES, *MEASURES)]
    labels = [name for name in others if table[name].dtype.kind != "f"]
    most = np.bincount(cell).max()
    codes = [name for name in others if name not in labels and table[name].nunique() <= most]
    for keys in [labels, *([*labels, code] for code in codes), [*labels, *codes]]:
        series = group_numbers(table, keys)
        sizes = np.bincount(pd.factorize(series * cells + cell)[0])
        is_even = len(sizes) >= 0.95 * len(table) or (sizes == 2).all()  # or pasted twice
        if is_even and len(sizes) >= 0.6 * cells * (series.max() + 1):
            return False
    return True


def group_numbers(table: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """Number the combinations of these columns from zero."""
    numbers = np.zeros(len(table), np.int64)
    for name in keys:
        column = table[name]
        column = column.cat.codes if column.dtype == "category" else column
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return numbers

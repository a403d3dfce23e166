"""Tell rows of individuals, which must not be added up, from the cells of a table."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from apcinv.data.names import MEASURES, role_of
from apcinv.notes import Note, remedy

KEEP_ROWS = remedy("individuals", True, command="--response, naming their answer")
SUM_ROWS = remedy("values", command="--response or --exposure")


def judge_rows(data: pd.DataFrame, times: Sequence[Hashable]) -> tuple[bool, list[Note]]:
    """Whether to take the rows for individuals, and any doubt about that."""
    if data.attrs.get("account", {}).get("kind") == "survey rows":
        return True, []
    times = [name for name in dict.fromkeys([*times, "cohort"]) if name in data][:2]
    if not len(data) or len(times) < 2 or not data.columns.is_unique or _is_balanced(data, times):
        return False, []
    roles = {name: role_of(name) for name in data if name not in times}
    counts = [name for name, role in roles.items() if role in ("cases", "exposure")]
    others = [name for name, role in roles.items() if role not in (*MEASURES, "cohort")]
    if not repeat_freely(data, times, others):
        return False, []
    if not counts:
        return True, []
    doubt = Note(
        f"It is unclear whether the rows are individuals: their number varies from cell to cell, "
        f"but {counts[0]!r} is named like a count. "
    )
    labels = [name for name in others if data[name].dtype.kind not in "iuf"]
    is_listing = data[counts[0]].nunique() == 1  # of cases, one a row
    if "exposure" in roles.values() or is_listing or not data.duplicated([*times, *labels]).any():
        return False, [doubt + "They were added up. To keep them, give " + KEEP_ROWS + "."]
    return True, [doubt + "They were not added up. To sum them, give " + SUM_ROWS + "."]


def _is_balanced(data: pd.DataFrame, times: Sequence[Hashable]) -> bool:
    """Whether most cells are there, and nearly all with the same number of rows."""
    sizes = np.bincount(group_numbers(data, times))
    possible = np.prod([data[name].nunique() for name in times])
    return bool(np.bincount(sizes).max() >= 0.8 * len(sizes) and len(sizes) >= 0.6 * possible)


def repeat_freely(
    table: pd.DataFrame, times: Sequence[Hashable], others: Sequence[Hashable]
) -> bool:
    """A table has one row for most combinations of times and labels; a survey has any number."""
    cell = group_numbers(table, times)
    cells = cell.max() + 1
    if cells == len(table):
        return False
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


def group_numbers(table: pd.DataFrame, keys: Sequence[Hashable]) -> np.ndarray:
    """Number the combinations of these columns from zero."""
    numbers = np.zeros(len(table), np.int64)
    for name in keys:
        column = table[name]
        column = column.cat.codes if column.dtype == "category" else column
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    return numbers

"""Sum rows whose age groups differ into the groups that all of them can give."""

import math
from itertools import pairwise

import pandas as pd

from apcinv.data.groups import label_of
from apcinv.data.labels import Span
from apcinv.errors import listing
from apcinv.reading.cells import HIDDEN
from apcinv.reading.records import Log


def on_common_ages(tables: list[pd.DataFrame], log: Log) -> list[pd.DataFrame]:
    """Each row's groups must cover all ages, so that no sum lacks a part."""
    spans = {span for table in tables for span in table["age"].unique()}
    starts = {span.lower for span in spans}
    kept = sorted(x for x in starts if not any(s.lower < x < s.upper for s in spans))
    if len(kept) == len(spans):
        return tables
    known = {(span.lower, span.upper): span for span in spans}
    groups = [known.get(ends) or Span(*ends) for ends in pairwise([*kept, math.inf])]
    wider = {s: next(g for g in groups if g.lower <= s.lower < g.upper) for s in spans}
    merged = sorted({group for span, group in wider.items() if span != group})
    log.alert(
        f"The age groups differ between rows, so all were summed into those that every row has: "
        f"{listing([*map(label_of, merged)])}. For finer ones, remove the coarser rows."
    )
    kind = pd.CategoricalDtype(pd.Index(groups, dtype=object))
    return [
        _summed(table.assign(age=table["age"].astype(object).map(wider.get).astype(kind)))
        for table in tables
    ]


def _summed(table: pd.DataFrame) -> pd.DataFrame:
    """Only parts of one line of the file are summed. A missing part leaves the sum missing."""
    cell = table.groupby([table.index, table["age"].cat.codes.to_numpy()]).ngroup().to_numpy()
    sums = {
        name: table[name].groupby(cell).transform("sum").to_numpy()
        + table[name]
        .isna()
        .groupby(cell)
        .transform("any")
        .map({True: math.nan, False: 0})
        .to_numpy()
        for name in ("cases", "exposure")
        if name in table
    }
    if HIDDEN in table:
        sums[HIDDEN] = table[HIDDEN].groupby(cell).transform("any").to_numpy()
    return table.assign(**sums)[~pd.Series(cell).duplicated().to_numpy()]

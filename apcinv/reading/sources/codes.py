"""What the sources that write codes in place of labels share."""

from collections.abc import Iterable, Mapping

import pandas as pd

from apcinv.errors import DataError, listing
from apcinv.reading.records import Log, relabel


def decoded(column: pd.Series, meanings: Mapping[str, str], source: str) -> pd.Series:
    """Replace codes by their documented meanings, and refuse any other."""
    labels = relabel(column, lambda code: meanings.get(plain_code(code)))
    if (unknown := labels.isna().to_numpy()).any():
        raise DataError(
            f"Row {column.index[unknown.argmax()]} has {str(column[unknown].iloc[0])!r} in column "
            f"{column.name!r}, where {source} is read only with the codes "
            f"{listing(meanings, limit=20)}. Correct it, or remove that row."
        )
    return labels


def plain_code(text: str) -> str:
    """A spreadsheet may have written 1 as 01, 1.0 or 1E+00."""
    try:
        return f"{float(text):g}"
    except ValueError:
        return text


def set_aside(table: pd.DataFrame, names: Iterable[str], why: str, log: Log) -> pd.DataFrame:
    """Leave out those of the columns that are there, and account for them."""
    present = [name for name in names if name in table]
    for name in present:
        log.column(name, f"left out: {why}")
    return table.drop(columns=present)


def filled_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Empty lines hold no codes."""
    texts = [relabel(table[name], lambda text: text or None) for name in table.columns[:6]]
    return table[pd.concat(texts, axis=1).notna().any(axis=1).to_numpy()]

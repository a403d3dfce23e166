"""Sum a table over a label, such as race or cause."""

from collections.abc import Hashable

import pandas as pd

from apcinv.data.columns import get_column
from apcinv.data.labels import SCALES
from apcinv.data.names import is_total, normalise, role_of
from apcinv.errors import DataError, listing
from apcinv.notes import Note


def summed_over(data: pd.DataFrame, name: Hashable) -> pd.DataFrame:
    """Exposure that repeats is counted once, and a missing part makes a missing sum."""
    labels = get_column(data, name, "the label to sum over").unique()
    refusal = f"Cannot sum over {name!r}: "
    values = [n for n in data if role_of(n) in ("cases", "exposure")]
    if not values or name in (*values, *SCALES):
        raise DataError(refusal + "it must be a label in a table of counts. Name another column.")
    if totals := [v for v in labels if is_total(v) or normalise(v).startswith("all ")]:
        raise DataError(refusal + f"{listing(totals, quote=True)} is a total. Keep just that.")
    twins = [n for n in data if normalise(n) in (f"{normalise(name)} {w}" for w in ("code", "id"))]
    keys = [n for n in data if n not in (name, *values, *twins) and role_of(n) != "rate"]
    cells = data.groupby(keys, observed=True, dropna=False, sort=False)[values]
    if data.duplicated([*keys, name]).any() or cells.size().max() < len(labels):
        raise DataError(
            refusal + f"the columns {listing(keys, quote=True)} do not give one row for each of "
            "its values. Remove repeated rows, and other columns that vary with it."
        )
    result, note = cells.sum(min_count=len(labels)), f"Summed over {name}."
    for column in (n for n in values if role_of(n) == "exposure"):
        telling = (cells.count()[column] > 1) & (cells.max()[column] > 0)
        distinct = cells.nunique()[column][telling]
        if len(distinct) and (distinct == 1).all():
            result[column] = cells.max()[column]
            note += f" Its values share their {column}, which is counted once."
        elif (distinct < cells.count()[column][telling]).mean() > 0.5:
            raise DataError(
                refusal + f"{column!r} repeats for only some of its values, so it is unclear "
                "whether they are the same people. Sum them in the file."
            )
    result = result.reset_index()
    result.attrs = data.attrs | {"notes": (*data.attrs.get("notes", ()), Note(note))}
    return result

"""Make a column's meaning independent of the dtype that happens to hold it."""

from collections.abc import Sequence
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Bools, Ints

_NUMBERS = {"integer", "floating", "mixed-integer-float", "decimal", "boolean"}


def plain(column: pd.Series) -> pd.Series:
    """The same values as int64, float64, bool or objects. A categorical stays one.

    Whole numbers and booleans become floats where some are missing.
    """
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return column
    if isinstance(dtype, pd.SparseDtype):
        return plain(column.sparse.to_dense())
    kind = dtype.kind
    if kind not in "biuf":
        column = column.astype(object)
        held = pd.api.types.infer_dtype(column, skipna=True)
        if held not in _NUMBERS:
            return column
        kind = {"integer": "i", "boolean": "b"}.get(held, "f")
    is_float = kind == "f" or column.isna().any()
    if is_float or (kind != "b" and len(column) and column.max() >= 2**63):
        values = column.mask(column.isna(), np.nan) if column.dtype == object else column
        values = values.to_numpy(dtype=float, na_value=np.nan)
    else:
        values = column.to_numpy(dtype=bool if kind == "b" else np.int64)
    return pd.Series(values, column.index, name=column.name, copy=False)


def is_missing(column: pd.Series) -> Bools:
    """Nullable and Arrow floats can hold a NaN that pandas does not count as missing."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return np.isnan(column.to_numpy())
    return (plain(column) if column.dtype.kind == "f" else column).isna().to_numpy()


def positions_among(column: pd.Series, known: Sequence[object]) -> Ints:
    """Where each row's value stands among the known ones, or -1. 1, 1.0, '1' and True are one."""
    exact = {value: position for position, value in enumerate(known)}
    spelled: dict[object, int] = {}
    for position, value in enumerate(known):  # two that are spelled alike match only exactly
        spelled[_spelling(value)] = -1 if _spelling(value) in spelled else position
    codes, distinct = pd.factorize(column)
    found = [exact.get(value, spelled.get(_spelling(value), -1)) for value in distinct]
    return np.array([*found, -1], dtype=int)[codes]


def _spelling(value: object) -> object:
    if not isinstance(value, str | Real | Decimal | np.bool_):
        return str(value)
    try:
        number = float({"True": 1, "False": 0}.get(value, value))  # type: ignore[arg-type]
    except ValueError:
        return str(value)
    # A float32 keeps six digits of a fraction.
    return number if number.is_integer() else f"{number:.6g}"

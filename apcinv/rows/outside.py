"""Line up with the data what a formula takes from the caller's scope."""

import ast
import copy
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from apcinv.errors import DataError
from apcinv.rows.formula import Formula

_LOOKUPS = {"map", "replace", "isin"}


def align_outside(formula: Formula, data: pd.DataFrame) -> Formula:
    """A Series or a DataFrame is matched by its index; an array or a list, by position."""
    texts = [formula.response] if formula.is_computed else []
    texts += [factor.expr for factor in formula.factors]
    tables = {name for text in texts for name in _lookup_tables(text)}
    context, outside = {}, dict(formula.outside)
    for name, value in formula.context.items():
        if name in data.columns:
            continue
        if isinstance(value, pd.DataFrame):
            used = [column for column in value.columns if any(str(column) in t for t in texts)]
            value = value[used or value.columns]
        if isinstance(value, pd.DataFrame) or (isinstance(value, pd.Series) and name not in tables):
            aligned = _by_index(name, value, data.index)
        elif isinstance(value, np.ndarray | list | pd.api.extensions.ExtensionArray):
            has_rows = np.ndim(value) > 0 and len(value) == len(data) and name not in tables
            aligned = _by_position(value, data.index) if has_rows else None
        else:
            aligned = None
        if aligned is not None:
            outside[name] = aligned
        else:  # a later change by the caller must not reach the model
            is_data = isinstance(value, np.ndarray | list | dict | pd.Series | pd.DataFrame)
            context[name] = copy.copy(value) if is_data else value
    return replace(formula, context=context, outside=outside)


def _by_index(name: str, value: Any, index: pd.Index) -> Any:
    if value.index.equals(index):
        return value.copy()
    covers = value.index.is_unique and index.isin(value.index).all() and len(value) >= len(index)
    if covers and (index.is_unique or len(value) > len(index)):
        return value.loc[index]
    if len(value) != len(index):  # a table of something else, or an error in its evaluation
        return None
    raise DataError(
        f"The formula's {name!r} has an index that does not match the data's, so its rows cannot "
        f"be told. Make it a column of the data, or pass {name}.to_numpy() to match by position."
    )


def _by_position(value: Any, index: pd.Index) -> Any:
    return pd.Series(value, index, copy=True) if np.ndim(value) == 1 else np.array(value)


def _lookup_tables(text: str) -> set[str]:
    """The names that are used as in x.map(table) or table.loc[x], and so do not follow the rows."""
    try:
        nodes = list(ast.walk(ast.parse(re.sub("`[^`]*`", "_", text), mode="eval")))
    except SyntaxError:  # a column's odd name
        return set()
    found: list[Any] = []
    for node in nodes:
        if isinstance(node, ast.Call) and getattr(node.func, "attr", "") in _LOOKUPS:
            found += node.args[-1:]
        elif isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Name):
            found.append(getattr(node.value, "value", node.value))
    return {node.id for node in found if isinstance(node, ast.Name)}

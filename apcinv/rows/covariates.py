"""Build a formula's covariates, for the fitted rows and for new ones."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from apcinv._typing import Bools, Floats
from apcinv.core.space import Covariate
from apcinv.data.columns import get_column, refuse_rows
from apcinv.errors import DataError, listing
from apcinv.rows.formula import Formula


@dataclass(frozen=True, eq=False)
class Covariates:
    """Columns in units of their spread, less `centres`, which keeps the equations well scaled."""

    described: tuple[Covariate, ...]
    values: Floats
    centres: Floats
    columns: list[str]
    spec: Any
    context: Mapping[str, Any]

    @cached_property
    def differs(self) -> Bools:
        return np.array([covariate.differs for covariate in self.described])

    @property
    def spreads(self) -> Floats:
        return np.array([covariate.spread for covariate in self.described])

    def original(self) -> Floats:
        return (self.values + self.centres) * self.spreads

    def for_rows(self, rows: pd.DataFrame) -> Floats:
        """New rows' covariates in units of the spread, but not centred."""
        for name in self.columns:
            column = get_column(rows, name, "covariate")
            refuse_rows(column, column.isna().to_numpy(), "is missing", "Remove those rows.")
        return _matrix(self.spec, rows, self.context)[0][:, 1:] / self.spreads


def build_covariates(formula: Formula, frame: pd.DataFrame) -> Covariates | None:
    if not formula.terms:
        return None
    import formulaic

    columns = formula.columns(frame)
    unused = [name for name in columns if isinstance(frame[name].dtype, pd.CategoricalDtype)]
    frame = frame[columns].assign(
        **{name: frame[name].cat.remove_unused_categories() for name in unused}
    )
    # With the intercept, categoricals lose their first level.
    matrix, spec = _matrix(formulaic.Formula(["1", *formula.terms]), frame, formula.context)
    values, names = np.ascontiguousarray(matrix[:, 1:]), spec.column_names[1:]
    if not len(names):
        raise DataError(
            f"The covariates {listing(formula.terms)} have one level only. Remove them."
        )
    terms = [str(term) for term, indices in spec.term_indices.items() for _ in indices][1:]
    differs = np.array([term in formula.differing for term in terms])
    centres = values.mean(axis=0)
    values -= centres
    spreads = np.sqrt(np.einsum("ij,ij->j", values, values) / len(values))
    spreads = np.where(spreads > 1e-12 * np.abs(centres), spreads, np.maximum(np.abs(centres), 1))
    # Centring a sample's own covariate would give that sample a level of its own.
    values[:, differs] += centres[differs]
    values /= spreads
    described = tuple(map(Covariate, names, spreads.tolist(), differs.tolist()))
    return Covariates(
        described, values, centres * ~differs / spreads, columns, spec, formula.context
    )


def computed_response(formula: Formula, data: pd.DataFrame) -> pd.Series:
    """Evaluate a left side such as np.log(income)."""
    import formulaic

    term = formulaic.Formula(f"0 + {{{formula.response}}}")
    values, _ = _matrix(term, data, formula.context, may_be_missing=True)
    if values.shape[1] != 1:
        raise DataError(f"The response {formula.response!r} must give one column of numbers.")
    read = replace(formula, terms=list(term)).columns(data)
    return pd.Series(values[:, 0], data.index).mask(data[read].isna().any(axis=1).to_numpy())


def _matrix(
    source: Any, rows: pd.DataFrame, context: Mapping[str, Any], may_be_missing: bool = False
) -> tuple[Floats, Any]:
    from formulaic.errors import DataMismatchWarning, FormulaicError

    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)  # a level that was not fitted
            options = {"context": context, "na_action": "ignore", "output": "numpy"}
            matrix = source.get_model_matrix(rows.reset_index(drop=True), **options)
            values = np.asarray(matrix, dtype=float)
    except (FormulaicError, DataMismatchWarning, TypeError, ValueError) as error:
        raise DataError(
            f"Cannot compute the formula's terms: {error} Check their names and values."
        ) from None
    for position in np.flatnonzero(~np.isfinite(values).all(axis=0)) if not may_be_missing else ():
        column = pd.Series(
            values[:, position], rows.index, name=matrix.model_spec.column_names[position]
        )
        refuse_rows(
            column, ~np.isfinite(values[:, position]), "is not finite", "Remove those rows."
        )
    return values, matrix.model_spec

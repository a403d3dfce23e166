"""From options, with columns as the user knows them, to the arguments of a model."""

import keyword
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from apcinv._utils.records import record_of
from apcinv.data.labels import SCALES
from apcinv.data.names import find_column, role_of
from apcinv.errors import DataError, listing, note_of
from apcinv.inference.families import FAMILIES
from apcinv.models.apc.model import APC
from apcinv.notes import ColumnName, Note, column_named, shell_word
from apcinv.reading.account import file_lines, is_survey
from apcinv.report.recipe import Recipe
from apcinv.report.script import DATA, call
from apcinv.rows.observations import time_columns

_COLUMNS = "response", "exposure", "weights", "survey_weights", "cluster", "strata", "person"


@dataclass(frozen=True)
class Specification:
    """A model's arguments. `renamed` gives what the file's columns are called in `data`."""

    data: pd.DataFrame
    response: Hashable
    formula: str | None
    options: dict[str, Any]
    renamed: dict[str, str]

    def changed(self, **options: Any) -> "Specification":
        return replace(self, options=self.options | options)

    def code(self, name: str = "model") -> str:
        if self.formula:
            return f"{name} = {call('APC.from_formula', self.formula, DATA, **self.options)}"
        return f"{name} = {call('APC', DATA, self.response, **self.options)}"

    def model(self) -> APC:
        try:
            if self.formula:
                model = APC.from_formula(self.formula, self.data, **self.options)
            else:
                model = APC(self.data, self.response, **self.options)
        except DataError as error:
            raise DataError(self._as_in_the_file(note_of(error))) from None
        pooled = record_of(model).observations.pooled
        if name := next((name for name in pooled if role_of(name) != "sex"), None):
            raise DataError(
                f"The data hold several values of {name!r}, which would be pooled. Keep one with "
                f"--where '{name}=VALUE', compare them with --sample '{name}', or fit each "
                "with --by."
            )
        return model

    def _as_in_the_file(self, message: Note) -> Note:
        originals: dict[Any, str] = {new: old for old, new in self.renamed.items()}
        parts = [
            column_named(originals.get(part.name, part.name))
            if isinstance(part, ColumnName)
            else part
            for part in message.parts
        ]
        return Note(*parts, code=message.code)


def specify(recipe: Recipe, options: dict[str, Any]) -> Specification:
    """`options` are those of `APC`, and `event` and `covariates`. The recipe gains steps."""
    options, row_names = dict(options), _row_names(recipe.data)
    renamed = recipe.data.attrs.get("renamed", {})
    _restore_names(recipe, options)
    response, exposure = measures(recipe, options)
    options = _with_present_names(recipe, options)
    options = {key: value for key, value in options.items() if key not in ("response", "exposure")}
    family = FAMILIES[options.get("family", "poisson")]
    if (event := options.pop("event", None)) is not None:
        if not family.has_trials:
            raise DataError("--event needs --family binomial.")
        recipe.count_event(str(response), event)
    elif exposure is None and family.counts_events:
        _refuse_leftovers(recipe, str(response), options)
    if exposure not in (None, "none"):
        options = {"exposure": exposure} | options
    formula = None
    if covariates := options.pop("covariates", None):
        times = time_columns(recipe.data, {scale: options.pop(scale, None) for scale in SCALES})
        term = ", ".join(f"{scale}={_in_formula(name)}" for scale, name in times.items())
        formula = f"{_in_formula(response)} ~ apc({term}) + {covariates}"
    data = recipe.data if row_names is None else recipe.data.set_axis(row_names)
    return Specification(data, response, formula, options, renamed)


def measures(recipe: Recipe, options: dict[str, Any]) -> tuple[Hashable, Hashable | None]:
    """The columns of the response and of the exposure, which may be 'none' or not found."""
    options = _with_present_names(recipe, options)
    # The counts may be the weights too, as in the NCI web tool's model.
    taken = [value for key, value in options.items() if key != "weights"]
    known = [name for name in recipe.data.columns if name not in taken]
    response = options.get("response") or find_column(known, "cases", "--response")
    if response is None:
        raise DataError(
            f"Cannot tell which of {listing(recipe.data.columns, limit=30, quote=True)} is the "
            "response. Name it with --response."
        )
    return response, options.get("exposure") or find_column(known, "exposure", "--exposure")


def _in_formula(name: Hashable) -> str:
    is_plain = re.fullmatch("[a-z][a-z0-9_]*", str(name)) and not keyword.iskeyword(str(name))
    return name if isinstance(name, str) and is_plain else f"Q({name!r})"


def _with_present_names(recipe: Recipe, options: dict[str, Any]) -> dict[str, Any]:
    named = [key for key in (*_COLUMNS, *SCALES) if options.get(key, "none") != "none"]
    options = options | {key: recipe.column(options[key]) for key in named}
    if "sample" in options:
        options["sample"] = [recipe.column(name) for name in options["sample"]]
    if isinstance(text := options.get("replicate_weights"), str):
        options["replicate_weights"] = _replicate_columns(recipe, text)
    return options


def _replicate_columns(recipe: Recipe, text: str) -> list[str]:
    """Names with commas between them, or a stem that a number follows."""
    if "," in text:
        return [recipe.column(name.strip()) for name in text.split(",")]
    pattern = re.compile(re.escape(text) + r"_?\d+", re.IGNORECASE)
    if not (names := [name for name in recipe.data if pattern.fullmatch(str(name))]):
        raise DataError(
            f"No column is named {text!r} and then a number. Give --replicate-weights what their "
            "names start with, or list them with commas."
        )
    return names


def _restore_names(recipe: Recipe, options: dict[str, Any]) -> None:
    """Bring back the file's name for a column that a formula reads or a caption shows."""
    for old, new in recipe.data.attrs.get("renamed", {}).items():
        is_named = re.search(rf"(?<!\w){re.escape(old)}(?!\w)", options.get("covariates", ""))
        is_sample = is_survey(recipe.data) and old in options.get("sample", ())
        if (is_named or is_sample) and old not in recipe.data and new in recipe.data:
            recipe.data = recipe.data.assign(**{old: recipe.data[new]})
            recipe.lines.append(f"data[{old!r}] = data[{new!r}]")
    given = options.get("response")
    if given and given not in recipe.data and recipe.column(given) == "cases":
        # A score or a wage must not be captioned as cases.
        recipe.data = recipe.data.rename(columns={"cases": given})
        recipe.lines.append(f"data = data.rename(columns={{'cases': {given!r}}})")


def _refuse_leftovers(recipe: Recipe, response: str, options: dict[str, Any]) -> None:
    """Counts must not be fitted without a column that may be their exposure."""
    counts = recipe.data.get(response)
    if counts is None or counts.dtype.kind not in "iuf" or is_survey(recipe.data):
        return
    if "cases" not in (role_of(response), recipe.column(response)):
        return
    used = [*SCALES, response, *options.values(), *options.get("sample", ())]
    for name, column in recipe.data.select_dtypes("number").items():
        if name in used or str(name) in options.get("covariates", "") or role_of(name):
            continue
        is_larger = column.nunique() > 1 and column.min() >= 0 and column.sum() > counts.sum()
        if is_larger or (column > counts).all():
            raise DataError(
                f"Column {name!r} could be the exposure. Pass --exposure {shell_word(name)}, "
                "or --exposure none to model the counts alone."
            )


def _row_names(data: pd.DataFrame) -> pd.Index | None:
    """What leads to a row in the user's file: its line or, failing that, its cell."""
    lines, scales = file_lines(data), [name for name in SCALES if name in data][:2]
    if lines is not None and lines.is_unique:
        return lines
    if "account" not in data.attrs or len(scales) < 2 or len(data) > 1_000_000:
        return None
    first, second = (f"{name} " + data[name].astype(str) for name in scales)
    return pd.Index("(" + first + ", " + second + ")")

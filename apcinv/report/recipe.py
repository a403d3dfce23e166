"""An analysis as data: it can be run, and written out as the Python that runs it."""

import os
import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from apcinv import datasets
from apcinv._files import expanded, reading_from
from apcinv.data.columns import get_column
from apcinv.data.labels import SCALES, parse_label
from apcinv.data.names import find_column, normalise, role_of, sex_of
from apcinv.data.regrouping import regroup
from apcinv.errors import DataError, listing, note_of
from apcinv.models.apc.model import APC
from apcinv.notes import Note, joined, remedy, shell_word
from apcinv.reading.account import file_lines, is_survey
from apcinv.reading.read import read
from apcinv.rows.observations import time_columns
from apcinv.rows.survey import outside_domain


@dataclass
class Recipe:
    """The data so far, and the lines of code that made them."""

    source: str
    data: pd.DataFrame
    lines: list[str]
    survey_weights: str | None = None  # if set, rows are set aside by a weight of zero

    @classmethod
    def load(cls, source: str, options: dict[str, Any]) -> "Recipe":
        """`options` are those of `read`."""
        is_bundled = source in datasets.names()
        if not is_bundled or os.path.isfile(source):
            with reading_from(source):
                exists = expanded(source).exists()
            if not exists:
                raise DataError(
                    f"{source!r} is neither a file nor a bundled data set. "
                    "`apcinv datasets` lists those."
                )
            return cls(
                source, read(source, **options), [f"data = {call('read', source, **options)}"]
            )
        recipe = cls(source, datasets.load(source), [f"data = {call('datasets.load', source)}"])
        recipe.data.attrs["notes"] = tuple(map(Note, datasets.describe(source).splitlines()))
        ranges: dict[str, Any] = {
            key: options.pop(key) for key in ("ages", "periods") if key in options
        }
        if unused := set(options) - {"columns"}:
            flags = {"exposure": "--exposure-file"}
            named = [remedy(key, python=key, command=flags.get(key)) for key in sorted(unused)]
            raise DataError(
                "A bundled data set is read already, so " + joined(named, ", ") + " cannot apply."
            )
        recipe.regroup(ranges)
        return recipe

    @property
    def notes(self) -> tuple[Note, ...]:
        return tuple(map(Note, self.data.attrs.get("notes", ())))

    def column(self, name: str) -> str:
        """What a column of the file is called now."""
        now = self.data.attrs.get("renamed", {}).get(name)
        if name in self.data and (now not in self.data or self.data[name].equals(self.data[now])):
            return name
        renamed = {normalise(old): new for old, new in self.data.attrs.get("renamed", {}).items()}
        exact = self.data.attrs.get("renamed", {}).get(name)
        return exact or (name if name in self.data else renamed.get(normalise(name), name))

    def keep(self, name: str, wanted: str) -> None:
        name = self.column(name)
        values = get_column(self.data, name, "--where").drop_duplicates().tolist()
        wanted = (sex_of(wanted) if name == "sex" else None) or wanted
        found = [value for value in values if str(value) == wanted]
        if not found:
            raise DataError(f"No row has {name}={wanted}. It takes {listing(values, quote=True)}.")
        self.select(self.data[name] == found[0], f"data[{name!r}] == {found[0]!r}")

    def use_domains(self, survey_weights: str | None) -> None:
        """From now on, rows that are set aside still count in the survey's design."""
        if survey_weights is None:
            name = "in_domain"
            while name in self.data:
                name += "_"
            self.data = self.data.assign(**{name: 1.0})
            self.lines.append(f"data[{name!r}] = 1.0")
        else:
            name = self.column(survey_weights)
            get_column(self.data, name, "--survey-weights")
        self.survey_weights = name

    def select(self, rows: pd.Series, code: str) -> None:
        if (name := self.survey_weights) is None:
            self.data = self.data[rows]
            self.lines.append(f"data = data[{code}]")
            return
        weights = self.data[name].astype(object).where(rows, 0).infer_objects()
        self.data = self.data.assign(**{name: weights})
        self.lines.append(f"data[{name!r}] = data[{name!r}].where({code}, 0)")

    def keep_ranges(self, ranges: dict[str, Any]) -> None:
        """`ranges` are the `ages` and `periods` of `regroup`."""
        kept = regroup(self.data, **ranges)
        self.lines.append(f"kept = {call('regroup', _Name('data'), **ranges)}")
        rows = self.data["age"].isin(kept["age"]) & self.data["period"].isin(kept["period"])
        self.select(rows, "data.age.isin(kept.age) & data.period.isin(kept.period)")

    def regroup(self, options: dict[str, Any]) -> None:
        if options:
            self.data = regroup(self.data, **options)
            is_labelled = is_survey(self.data) and {"age_width", "period_width"} & {*options}
            account = self.data.attrs.get("account")
            if account and not is_labelled:  # the rows are no longer the file's
                self.data.attrs["account"] = account | {"lines": ""}
            self.lines.append(f"data = {call('regroup', _Name('data'), **options)}")

    def merge_infants(self, widths: dict[str, Any]) -> None:
        """Add to `widths` what joins ages 0 and 1-4, if the other groups have five years."""
        ages = self.data["age"].unique() if {"age", "period"} <= {*self.data} else ()
        spans = sorted(filter(None, (parse_label(str(age)) for age in ages)))
        if [s.lower for s in spans[:3]] == [0, 1, 5] and {s.width for s in spans[2:-1]} == {5}:
            widths["age_width"] = 5
            note = Note("Merged ages 0 and 1-4 into 0-4, the width of the other groups.")
            self.data.attrs["notes"] = (*self.notes, note)

    def drop_oldest(self) -> None:
        """Leave out ages from 100 on, whole, where a rate of zero gave no exposure."""
        if not {"age", "period", "exposure"} <= {*self.data} or is_survey(self.data):
            return
        ages = self.data["age"][self.data["exposure"].isna()].unique()
        spans = [span for age in ages if (span := parse_label(str(age)))]
        if spans and (first := int(min(spans).lower)) >= 100:
            self.regroup({"ages": (None, first - 1)})
            note = Note(f"Left out the ages from {first} on, where some cells have no exposure.")
            self.data.attrs["notes"] = (*self.notes, note)

    def _count_event(self, response: str, event: str) -> None:
        values = get_column(self.data, response, "--response").dropna().unique().tolist()
        found = [v for v in values if event in (str(v), str(v).removesuffix(".0"))]
        if not found:
            raise DataError(
                f"No row has {response}={event}. Give --event one of {listing(values)}."
            )
        column, name = self.data[response], f"data[{response!r}]"
        self.data = self.data.assign(
            **{response: (1.0 * (column == found[0])).where(column.notna())}
        )
        self.lines.append(f"{name} = (1.0 * ({name} == {found[0]!r})).where({name}.notna())")

    def _refuse_leftovers(self, response: str, options: dict[str, Any]) -> None:
        """Counts must not be fitted without a column that may be their exposure."""
        counts = self.data.get(response)
        if counts is None or counts.dtype.kind not in "iuf" or is_survey(self.data):
            return
        used = [*SCALES, response, *options.values(), *options.get("sample", ())]
        for name, column in self.data.select_dtypes("number").items():
            if name in used or str(name) in options.get("covariates", "") or role_of(name):
                continue
            if (column.nunique() > 1 and column.min() >= 0 and column.sum() > counts.sum()) or (
                (column > counts).all()
            ):
                raise DataError(
                    f"Column {name!r} could be the exposure. Pass --exposure {shell_word(name)}, "
                    "or --exposure none to model the counts alone."
                )

    def widen(self, widths: dict[str, Any]) -> None:
        """`widths` are options of `regroup`. Groups start at the domain's first age or period."""
        is_outside, name = outside_domain(self.data, self.survey_weights), self.survey_weights
        for scale in SCALES:
            if f"{scale}_width" in widths and scale in self.data and is_outside.any():
                self.data = self.data.assign(**{scale: self.data[scale].mask(is_outside)})
                self.lines.append(f"data[{scale!r}] = data[{scale!r}].mask(data[{name!r}] == 0)")
        self.regroup(widths)

    def model(self, options: dict[str, Any]) -> APC:
        """`options` are those of `APC`, with columns as the user knows them."""
        renamed = self.data.attrs.get("renamed", {})
        try:
            return self._model(dict(options), self._row_names())
        except DataError as error:
            parts = list(note_of(error).parts)
            for old, new in renamed.items():
                if isinstance(parts[0], str):
                    parts[0] = parts[0].replace(f"Column {new!r}", f"Column {old!r}")
            raise DataError(Note(*parts)) from None

    def _row_names(self) -> pd.Index | None:
        """What leads to a row in the user's file: its line or, failing that, its cell."""
        lines, scales = file_lines(self.data), [name for name in SCALES if name in self.data][:2]
        if lines is not None and lines.is_unique:
            return lines
        if "account" not in self.data.attrs or len(scales) < 2 or len(self.data) > 1_000_000:
            return None
        first, second = (f"{name} " + self.data[name].astype(str) for name in scales)
        return pd.Index("(" + first + ", " + second + ")")

    def _model(self, options: dict[str, Any], lines: pd.Index | None) -> APC:
        event, terms = options.pop("event", None), options.get("covariates", "")
        for old, new in self.data.attrs.get("renamed", {}).items():
            is_named = re.search(rf"(?<!\w){re.escape(old)}(?!\w)", terms)
            is_sample = is_survey(self.data) and old in options.get("sample", ())
            if (is_named or is_sample) and old not in self.data and new in self.data:
                self.data = self.data.assign(**{old: self.data[new]})
                self.lines.append(f"data[{old!r}] = data[{new!r}]")
        given = options.get("response")
        if given and given not in self.data and self.column(given) == "cases":
            # A score or a wage must not be captioned as cases.
            self.data = self.data.rename(columns={"cases": given})
            self.lines.append(f"data = data.rename(columns={{'cases': {given!r}}})")
        for key in (
            "response",
            "exposure",
            "weights",
            "survey_weights",
            "cluster",
            "strata",
            "person",
            *SCALES,
        ):
            if key in options and options[key] != "none":
                options[key] = self.column(options[key])
        if "sample" in options:
            options["sample"] = [self.column(name) for name in options["sample"]]
        known = [name for name in self.data.columns if name not in options.values()]
        response = options.pop("response", None) or find_column(known, "cases", "--response")
        if response is None:
            raise DataError(
                f"Cannot tell which of {listing(self.data.columns, limit=30, quote=True)} is the "
                "response. Name it with --response."
            )
        exposure = options.pop("exposure", None) or find_column(known, "exposure", "--exposure")
        family = options.get("family", "poisson")
        if event is not None:
            if "binomial" not in family:
                raise DataError("--event needs --family binomial.")
            self._count_event(str(response), event)
            note = Note(f"The event is {response} = {event}, as against all other values.")
            self.data.attrs["notes"] = (*self.notes, note)
        elif (
            exposure is None
            and "poisson" in family
            and "cases" in (role_of(response), self.column(str(response)))
        ):
            self._refuse_leftovers(str(response), options)
        data = self.data if lines is None else self.data.set_axis(lines)  # messages give lines
        if exposure not in (None, "none"):
            options = {"exposure": exposure} | options
        if covariates := options.pop("covariates", None):
            times = time_columns(self.data, {scale: options.pop(scale, None) for scale in SCALES})
            term = ", ".join(f"{scale}=Q({name!r})" for scale, name in times.items())
            formula = f"Q({response!r}) ~ apc({term}) + {covariates}"
            self.lines.append(
                f"model = {call('APC.from_formula', formula, _Name('data'), **options)}"
            )
            return APC.from_formula(formula, data, **options)
        self.lines.append(f"model = {call('APC', _Name('data'), response, **options)}")
        return APC(data, response, **options)


class _Name(str):
    """Text that is a variable's name in the code."""

    def __repr__(self) -> str:
        return str(self)


def call(function: str, *values: Any, **options: Any) -> str:
    written = [*map(repr, values), *(f"{key}={value!r}" for key, value in options.items())]
    return f"apcinv.{function}({', '.join(written)})"

"""An analysis as data: it can be run, and written out as the Python that runs it."""

import os
from dataclasses import dataclass
from typing import Any

import pandas as pd

from apcinv import datasets
from apcinv._files import expanded, reading_from
from apcinv.data.columns import get_column
from apcinv.data.labels import SCALES
from apcinv.data.names import find_column, normalise, sex_of
from apcinv.data.regrouping import regroup
from apcinv.errors import DataError, listing
from apcinv.models.apc.model import APC
from apcinv.notes import Note, joined, remedy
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
        if name in self.data and self.data.attrs.get("renamed", {}).get(name) not in self.data:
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
            self.lines.append(f"data = {call('regroup', _Name('data'), **options)}")

    def widen(self, scale: str, width: int) -> None:
        """Put each row in a wider group, and keep it a row of its own."""
        times, option = get_column(self.data, scale, scale), remedy(f"{scale}_width", width)
        if width < 1 or times.dtype.kind not in "iu":
            raise DataError(
                "These rows are individuals, so " + option + " needs a width of at least 1 and "
                f"{scale}s in whole years. Make the groups in the file, or use --knots."
            )
        first = int(times[~outside_domain(self.data, self.survey_weights)].min())
        if "cohort" in self.data and {"age", "period"} <= {*self.data}:
            self.data = self.data.drop(columns="cohort")
            self.lines.append("data = data.drop(columns='cohort')")
        notes = self.notes
        self.data = self.data.assign(**{scale: times - (times - first) % width})
        self.lines.append(f"data[{scale!r}] -= (data[{scale!r}] - {first}) % {width}")
        note = f"Put {scale}s in groups of {width} years from {first}. Rows were not added up."
        self.data.attrs["notes"] = (*notes, Note(note))

    def model(self, options: dict[str, Any]) -> APC:
        """`options` are those of `APC`, with columns as the user knows them."""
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
        if exposure not in (None, "none"):
            options = {"exposure": exposure} | options
        if covariates := options.pop("covariates", None):
            times = time_columns(self.data, {scale: options.pop(scale, None) for scale in SCALES})
            term = ", ".join(f"{scale}=Q({name!r})" for scale, name in times.items())
            formula = f"Q({response!r}) ~ apc({term}) + {covariates}"
            self.lines.append(
                f"model = {call('APC.from_formula', formula, _Name('data'), **options)}"
            )
            return APC.from_formula(formula, self.data, **options)
        self.lines.append(f"model = {call('APC', _Name('data'), response, **options)}")
        return APC(self.data, response, **options)


class _Name(str):
    """Text that is a variable's name in the code."""

    def __repr__(self) -> str:
        return str(self)


def call(function: str, *values: Any, **options: Any) -> str:
    written = [*map(repr, values), *(f"{key}={value!r}" for key, value in options.items())]
    return f"apcinv.{function}({', '.join(written)})"

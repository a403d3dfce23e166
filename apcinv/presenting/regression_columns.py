"""One fit or view as a column of a regression table, and the choice of the table's terms."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Bools
from apcinv._utils.records import record_of
from apcinv.diagnostics.check_notes import gls_notes
from apcinv.errors import APCError, listing
from apcinv.presenting import wording
from apcinv.presenting.coefficient_table import difference_notes, parameter_frame, shown_parameters
from apcinv.presenting.effects import Effects, View, level_note, shown_effects
from apcinv.presenting.parameter_labels import terms as terms_of
from apcinv.results.record import Record


@dataclass(frozen=True, eq=False)
class ShownColumn:
    """The `rows` are indexed by their words, so only the same quantity shares a table's row.

    `names` are those of the rows of the frame. `level_note` says how to read a level among ratios.
    """

    fit: Record
    rows: pd.DataFrame
    names: list[str]
    facts: list[str]
    unit: str = "Estimates"
    level_note: str = ""

    def is_among(self, terms: pd.DataFrame) -> Bools:
        """Which rows of the frame a table of these terms keeps."""
        return pd.Index(self.names).isin(self._among(terms)["name"])

    def notes(self, terms: pd.DataFrame) -> list[str]:
        shown = self._among(terms)
        notes = [*self.facts, *difference_notes(self.fit, shown)]
        has_level = self.level_note and (shown["effect"] == "level").any()
        return [*notes, self.level_note] if has_level else notes

    def _among(self, terms: pd.DataFrame) -> pd.DataFrame:
        return self.rows[self.rows.index.isin(terms.index)]


def of_fit(
    fit: Any, *, scale: str = "predictor", reference: object = None, **options: Any
) -> ShownColumn:
    record: Record = record_of(fit).measured_from(reference)
    frame, fitter = parameter_frame(record, **options), record.fitter
    rows = shown_parameters(record, frame, scale).assign(is_fixed=False)
    facts = [f"{wording.describe_fit(record)}."]
    if record.member is not None:
        facts.append("The residual df are those of the joint fit of all samples.")
    view, unit, on_level = View(record, "parameters", frame, {}), "Estimates", ""
    if scale == "response" and not view.link.is_additive:
        unit = view.unit("contrast", scale, None).capitalize() + "s"
        facts.append(
            f"{unit} are the exponentials of the coefficients, and are tested against one. "
            "Their errors are by the delta method."
        )
        on_level = level_note(record, frame)
    facts += [*record.covariance.notes(record.df), *wording.smoothness_notes(record)]
    facts += [
        *([] if record.imputations else gls_notes(fitter)),
        *record.warnings,
        *fitter.observations.notes,
    ]
    names = [term.name for term in terms_of(record.parametrization)]
    return ShownColumn(record, _indexed(rows), names, facts, unit, on_level)


def of_view(effects: Effects, *, scale: str = "predictor", **options: Any) -> ShownColumn:
    view: View = record_of(effects)
    frame = effects.to_frame(scale=scale, **options)
    frame["name"] = (frame["effect"] + " " + frame["label"]).str.strip()
    if len(view.fit.members) == 1:  # such views line up whatever their samples are called
        frame["sample"] = None
    rows = shown_effects(view, frame, scale, options.get("per"))
    rows["label"] = rows["label"].where(rows["label"] != "", rows["effect"].str.replace("_", " "))
    rows = rows.assign(heading="", key="", scale="", part="", pvalue=np.nan)
    facts = [effects.convention, *view.notes, *view.level_notes, *view.fit.warnings]
    return ShownColumn(view.fit, _indexed(rows), frame["name"].tolist(), facts)


def chosen(
    columns: Sequence[ShownColumn], keep: str | Sequence[str] | None, labels: Mapping[str, str]
) -> pd.DataFrame:
    """The table's terms in order, each with the text that is `shown` for it."""
    terms = pd.concat([column.rows for column in columns])
    terms = terms[~terms.index.duplicated()]
    # Rows that only a later fit has go with their heading, and covariates stay first.
    block = terms.groupby(["title", "heading"], sort=False).ngroup()
    terms = terms.iloc[np.lexsort((block, terms["effect"] != "covariate"))]
    if not isinstance(labels, Mapping):
        raise APCError(f"labels={labels!r} must be a dict, such as {{'educ': 'Education'}}.")
    _require_known("labels", list(labels), terms["name"].tolist())
    pairs = zip(terms["name"], terms["label"], strict=True)
    terms = terms.assign(shown=[str(labels.get(name, label)) for name, label in pairs])
    if keep is None:
        return terms
    wanted = list(keep) if isinstance(keep, list | tuple | pd.Index) else [keep]
    if not wanted:
        raise APCError("keep= is empty. Name the terms to show, or leave it out to show all.")
    factors = [re.sub(r"\[[^\]]*\]", "", name) for name in terms["name"]]
    aliases = list(zip(terms["name"], factors, terms["effect"], strict=True))
    _require_known("keep", wanted, [*terms["effect"], *factors, *terms["name"]])
    ranks = np.array([next((i for i, w in enumerate(wanted) if w in own), -1) for own in aliases])
    order = np.lexsort((ranks, pd.factorize(terms["title"])[0]))
    return terms.iloc[order[ranks[order] >= 0]]


def _indexed(rows: pd.DataFrame) -> pd.DataFrame:
    # The key tells a double difference of groups from one per year between the same times.
    words = rows[["title", "heading", "label", "key"]].astype(str)
    return rows.set_axis(pd.MultiIndex.from_frame(words, names=[None] * 4))


def _require_known(argument: str, names: Sequence[object], known: Sequence[str]) -> None:
    if unknown := [name for name in names if not isinstance(name, str) or name not in known]:
        raise APCError(
            f"{argument}= names {listing(unknown, quote=True)}, which no column has. The terms are "
            f"{listing(dict.fromkeys(known), limit=40, quote=True)}."
        )

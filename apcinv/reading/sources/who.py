"""The WHO Mortality Database: the raw files, and the downloads of its portal."""

import re

import numpy as np
import pandas as pd

from apcinv.data.labels import interval_label
from apcinv.data.names import normalise
from apcinv.errors import DataError, counted
from apcinv.reading.long_table import assign_roles, body
from apcinv.reading.numbers import NumberColumn
from apcinv.reading.records import Log, Options, Raw, Sheet, cell_text, relabel
from apcinv.reading.sources.codes import decoded, filled_rows, set_aside

_SOURCE = "the WHO Mortality Database"
_SEXES = {"1": "male", "2": "female", "9": "unknown"}
# Where columns 2 to 25 start. Column 1 is all ages, and 26 unknown age.
_STARTS = [0, 1, 2, 3, 4, *range(5, 100, 5)]
# For each Frmat, the width of the groups from age 5 and the start of the open one.
_FORMATS = {"0": (5, 95), "1": (5, 85), "2": (5, 85), "3": (5, 75), "4": (5, 75), "5": (5, 70)}
_FORMATS |= {"7": (10, 75)}
_NO_AGES = "9"
_PORTAL_RATE = "death rate per 100 000 population"


def read(sheet: Sheet, options: Options, log: Log) -> Raw | None:
    if found := sheet.find_header(lambda row: {"deaths2", "pop2"} & {*map(normalise, row)}):
        names = {*map(normalise, found[0])}
        if "frmat" in names or {"deaths26", "pop26"} & names:
            return _from_raw(filled_rows(body(sheet, *found)), log)
    wanted = {"age group code", "age group", "number", _PORTAL_RATE}
    found = sheet.find_header(lambda row: wanted <= {*map(normalise, row)})
    return _from_portal(body(sheet, *found), options, log) if found else None


def _from_portal(table: pd.DataFrame, options: Options, log: Log) -> Raw:
    named = {normalise(name): name for name in table}
    codes = [n for key, n in named.items() if key.endswith(" code") or key == "region name"]
    table = set_aside(table, codes, "another column says the same", log)
    derived = [n for key, n in named.items() if key.startswith(("percentage", "age standardi"))]
    table = set_aside(table, derived, "it is derived from the counts", log)
    age = named["age group"]
    table[age] = relabel(table[age], lambda label: label.strip("[]"))
    roles = {"age": age, "cases": named["number"], "rate": named[_PORTAL_RATE]}
    table, renamed = assign_roles(table, roles | dict(options.columns))
    return Raw(table, "a download of the WHO mortality portal", 100_000, ".", renamed=renamed)


def _from_raw(table: pd.DataFrame, log: Log) -> Raw:
    named = {normalise(name): name for name in table}
    stem, measure = ("deaths", "cases") if "deaths2" in named else ("pop", "exposure")
    numbered = [f"{stem}{number}" for number in range(1, 27)]
    if lacking := [key for key in ("year", "sex", "frmat", *numbered) if key not in named]:
        raise DataError(
            f"This file of {_SOURCE} lacks the column {lacking[0].title()!r}, without which its "
            "cells cannot be told. Keep all the columns of the download."
        )
    columns = [named[key] for key in numbered]
    log.column(columns[0], "left out: the total of all ages")
    log.column(named["frmat"], "read as the age groups of each row")
    for name, start in zip(columns[1:], _STARTS, strict=False):
        log.column(name, f"read as {measure} in the age group that holds {start}")
    log.column(columns[-1], "left out: unknown age")
    infants = [name for key, name in named.items() if re.fullmatch(r"im .*|lb", key)]
    table = set_aside(table, infants, "it serves infant mortality", log)

    formats = decoded(table[named["frmat"]], {c: c for c in [*_FORMATS, _NO_AGES]}, _SOURCE)
    if (ageless := (formats == _NO_AGES).to_numpy()).all():
        raise DataError("Every row has Frmat 09, which gives no ages. Choose other rows.")
    if ageless.any():
        log.alert(f"Removed {counted(ageless.sum(), 'row')} of Frmat 09, which gives no ages.")
        log.leave_rows(table.index[ageless], "no age groups (Frmat 09)")
    values = np.column_stack([_numbers(table[name]) for name in columns])
    if unknown := np.nansum(values[~ageless, -1]):
        log.alert(f"Left out {unknown:,.0f} of unknown age (column {columns[-1]!r}).")
    keys = _keys(table, named, log)
    table = table.drop(columns=[*columns, *(named[k] for k in _KEYS if k in named)])
    keys = pd.concat([keys, table], axis=1)
    parts = []
    for code in _FORMATS:
        if (rows := (formats == code).to_numpy()).any():
            parts += _age_groups(keys[rows], values[rows], code, measure)
    renamed = {named["year"]: "period", named["sex"]: "sex"}
    layout = f"a raw file of {_SOURCE}"
    return Raw(pd.concat(parts), layout, decimal=".", renamed=renamed, has_mixed_ages=True)


_KEYS = ("country", "admin1", "subdiv", "year", "list", "cause", "sex", "frmat")


def _keys(table: pd.DataFrame, named: dict[str, str], log: Log) -> pd.DataFrame:
    """A part of a country is a place of its own, and a cause's code depends on its list."""

    def text(key: str, template: str) -> pd.Series:
        column = table[named[key]] if key in named else pd.Series("", table.index)
        labels = relabel(column, lambda code: "" if code in ("", "NA") else template.format(code))
        return labels.astype(object)

    keys = {"period": table[named["year"]], "sex": decoded(table[named["sex"]], _SEXES, _SOURCE)}
    if "country" in named:
        parts = text("admin1", ", Admin1 {}") + text("subdiv", ", SubDiv {}")
        keys["country"] = text("country", "country {}") + parts
    if "cause" in named:  # these three lists all use the codes of ICD-10 itself
        lists = text("list", " (list {})").str.replace("list 10[34M]", "ICD-10", regex=True)
        keys["cause"] = text("cause", "{}") + lists
    for key in {"country", "admin1", "subdiv", "list", "cause"} & {*named}:
        role = "cause" if key in ("list", "cause") else "country"
        log.column(named[key], f"read into the label {role}")
    return pd.DataFrame(keys)


def _numbers(column: pd.Series) -> np.ndarray:
    numbers = NumberColumn(column)
    if numbers.is_text.any():
        row = numbers.is_text.argmax()
        raise DataError(
            f"Row {column.index[row]} has {cell_text(column.iloc[row])!r} in column "
            f"{column.name!r}, which is no number. Correct it."
        )
    return numbers.values(".")


def _age_groups(
    keys: pd.DataFrame, values: np.ndarray, code: str, measure: str
) -> list[pd.DataFrame]:
    """One block of rows for each age group of a format. Ages 1 to 4 are always one group."""
    width, top = _FORMATS[code]
    starts, ages = [0, 1, *range(5, top + 1, width)], values[:, 1:-1]
    unused = [i for i, start in enumerate(_STARTS) if start > 4 and start not in starts]
    if (stray := (np.nan_to_num(ages[:, unused]) != 0).any(axis=1)).any():
        raise DataError(
            f"Row {keys.index[stray.argmax()]} has numbers in age groups that its Frmat, "
            f"0{code}, does not have. Correct it, or remove that row."
        )
    blocks = []
    for start, end in zip(starts, [*starts[1:], np.inf], strict=True):
        first = ages[:, _STARTS.index(start)]
        count = first + np.nansum(ages[:, 2:5], axis=1) if start == 1 else first
        label = f"{start}+" if start == top else interval_label(start, end)
        blocks.append(keys.assign(age=label, **{measure: count}))
    return blocks

"""The Human Mortality Database: a title, then Year Age Female Male Total."""

import re

import pandas as pd

from apcinv.data.names import measure_in, normalise
from apcinv.errors import DataError
from apcinv.reading.long_table import assign_roles, body, gather_sexes
from apcinv.reading.numbers import NumberColumn
from apcinv.reading.records import (
    Log,
    Options,
    Raw,
    Sheet,
    by_value,
    cell_text,
    group_sums,
    relabel,
)

_HEADER = re.compile("year age (cohort )?female male total")


def read(sheet: Sheet, options: Options, log: Log) -> Raw | None:
    found = sheet.find_header(lambda row: _HEADER.fullmatch(normalise(" ".join(row))))
    title = sheet.title(found[1]) if found else ""
    content = re.search(r"\b(Deaths|Exposure to risk|Death rates|Population size)\b", title, re.I)
    if found is None or content is None:
        return None
    table, renamed = assign_roles(body(sheet, *found), {})
    # After a border change a year has two counts; the one marked + goes with that year's deaths.
    before_change = by_value(table["period"], lambda year: cell_text(year).endswith("-"))
    if before_change.any():
        log.alert("Kept the population after each border change (year+), not before it (year-).")
        table = table[~before_change]
    table = table.assign(period=relabel(table["period"], lambda year: year.removesuffix("+")))
    if "cohort" in table:
        table = _in_squares(table, content[1], log)
    if content[1].lower() == "population size":
        log.alert(
            "This population is counted on 1 January, so it is not person-years. "
            "The database's Exposures file is."
        )
    across = "cohort" if "(cohort" in title else "period"
    names = {"value": measure_in(content[1]), "period": across}
    place = title[: content.start()].strip(" ,")
    table = gather_sexes(table).rename(columns=names)
    return Raw(table, "a Human Mortality Database file", 1, ".", place, renamed=renamed)


def _in_squares(table: pd.DataFrame, content: str, log: Log) -> pd.DataFrame:
    """Sum the two Lexis triangles of each age and year. The open age group has only one row."""
    if measure_in(content) == "rate":
        raise DataError("Rates of Lexis triangles cannot be summed. Give deaths and exposures.")
    if (twice := table.duplicated(["period", "age", "cohort"]) & (table["age"] != "")).any():
        raise DataError(f"Row {twice.idxmax()} repeats a Lexis triangle. Remove it.")
    log.note("Summed the two Lexis triangles of each age and year.")
    log.column("Cohort", "left out: its triangles were summed")
    table = table.drop(columns="cohort")
    square = table.groupby(["period", "age"], observed=True, dropna=False).ngroup()
    for name in table.columns.difference(["period", "age"]):
        values = pd.Series(NumberColumn(table[name]).values("."), table.index)
        table[name] = group_sums(values, square)
    log.leave_rows(table.index[square.duplicated()], "added to the other triangle of its square")
    return table[~square.duplicated()]

"""The Human Mortality Database: a title, then Year Age Female Male Total."""

import re

import pandas as pd

from apcinv.data.names import measure_in, normalise
from apcinv.reading.long_table import assign_roles, body, gather_sexes
from apcinv.reading.records import Log, Options, Raw, Sheet, by_value, cell_text, relabel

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
        table = _with_open_cohort(table, log)
    if content[1].lower() == "population size":
        log.alert(
            "This population is counted on 1 January, so it is not person-years. "
            "The database's Exposures file is."
        )
    names = {
        "value": measure_in(content[1]),
        "period": "cohort" if "(cohort" in title else "period",
    }
    place = title[: content.start()].strip(" ,")
    table = gather_sexes(table).rename(columns=names)
    return Raw(table, "a Human Mortality Database file", 1, ".", place, renamed=renamed)


def _with_open_cohort(table: pd.DataFrame, log: Log) -> pd.DataFrame:
    """The open age group is not split into triangles, and has a dot for its cohort."""
    start = by_value(table["age"], lambda age: _number(age, r"(\d+)\+"), float)
    latest = by_value(table["period"], lambda year: _number(year, r"(\d+)"), float) - start
    is_open = by_value(table["cohort"], lambda cell: cell_text(cell) == ".") & (latest > 0)
    if is_open.any():
        log.note("The open age group has no cohort in the file, and was given its latest one.")
    return table.assign(cohort=table["cohort"].astype(object).mask(is_open, latest))


def _number(cell: object, pattern: str) -> float:
    match = re.fullmatch(pattern, cell_text(cell))
    return float(match[1] if match else "nan")

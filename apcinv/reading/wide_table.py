"""Matrices of age by period, either way round."""

import re
from typing import Any

import pandas as pd

from apcinv.data.labels import SCALES
from apcinv.data.names import (
    MEASURES,
    is_total,
    is_unknown,
    measure_in,
    normalise,
    rate_unit_in,
    role_of,
)
from apcinv.data.words import words_for
from apcinv.errors import DataError
from apcinv.notes import remedy
from apcinv.reading.headers import name_unnamed
from apcinv.reading.limits import MAX_OBJECT_CELLS
from apcinv.reading.long_table import assign_roles, body, spread_measures, usual_decimal
from apcinv.reading.records import Log, Options, Raw, Sheet, by_value, cell_text, relabel
from apcinv.reading.times import damaged_readings, read_time


def read(sheet: Sheet, options: Options, log: Log) -> Raw | None:
    found = sheet.find_header(_time_columns)
    if found is None:
        return None
    header, start = found
    table, positions = body(sheet, header, start), _time_columns(header)
    labels = {header[i]: _split_header(header[i]) for i in positions}
    labels |= {cell: (cell, "value") for cell in header if is_total(cell) or is_unknown(cell)}
    overrides = {role: name for role, name in options.columns.items() if role not in MEASURES}
    keys, renamed = assign_roles(table.drop(columns=list(labels)), overrides)
    title = f"{sheet.name} {sheet.title(start)}"

    are_years = _kind(labels[header[positions[0]]][0]) == "year"
    if are_years and (odd := [n for n in keys if re.fullmatch(r"(1[89]|2[0O])[\dO]{2}.{0,6}", n)]):
        raise DataError(f"The header {odd[0]!r} is nearly a year. Write it like the others.")
    corner = " ".join(header[: positions[0]])
    keys, down = _name_row_times(name_unnamed(keys, log), "age" if are_years else "period")
    across = "age" if down != "age" else _years_across(corner, title, log)
    if down != "age" and are_years:
        across = "cohort" if down == "period" else "period"
    if down != keys.columns[-1]:  # a time may head a block of rows, such as one for each sex
        times = relabel(keys[down], lambda text: text or None)
        is_labelled = by_value(keys[keys.columns[-1]], cell_text)
        keys[down] = times.mask(is_labelled, times.ffill())
    for name in keys.columns.difference([down]):  # merged cells name only their first row
        keys[name] = relabel(keys[name], lambda text: text or None).ffill()
    if not are_years and down == "age":
        raise DataError(
            f"The ages are in the rows, but headers such as {header[positions[0]]!r} are no years. "
            "Write the years in four digits."
        )
    if (
        not are_years
        and re.fullmatch(r"[^\W\d]+1", header[positions[0]])
        and all(labels[header[i]][0] == str(n) for n, i in enumerate(positions, 1))
        and labels[header[positions[0]]][1] != "value"
    ):
        raise DataError(
            f"The headers {header[positions[0]]!r} to {header[positions[-1]]!r} may number age "
            "groups. Write each column's ages in its header, as in 'Deaths 5-9' or 'Deaths 1'."
        )
    long = stack(name_unnamed(keys, log), table, labels, across)
    long = spread_measures(long, measure_in(f"{title} {corner}"))
    layout = f"a matrix with {down}s in rows and {across}s in columns"
    return Raw(long, layout, rate_unit_in(title), usual_decimal(sheet), renamed=renamed)


def stack(
    keys: pd.DataFrame, table: pd.DataFrame, labels: dict[Any, tuple[str, str]], across: str
) -> pd.DataFrame:
    """One block of rows for each time. `labels` gives each column's time and measure."""
    if (count := len(table) * len(labels)) > MAX_OBJECT_CELLS:
        raise DataError(
            f"A table with times across its columns has {count:,} values; the limit is "
            f"{MAX_OBJECT_CELLS:,}. Split it, or give one row a cell."
        )
    blocks: dict[str, dict[str, pd.Series]] = {}
    for name, (time, measure) in labels.items():
        blocks.setdefault(time, {})[measure] = table[name].astype(object)
    measures = {measure for _, measure in labels.values()}
    if len(measures) > 1:  # a total column beside pairs of measures belongs to neither
        blocks = {time: block for time, block in blocks.items() if set(block) != {"value"}}
    return pd.concat(keys.assign(**{across: time}, **block) for time, block in blocks.items())


def _split_header(cell: str) -> tuple[str, str]:
    """Split '1935 - 1939 events' into a time and a measure, and drop the X of X1990."""
    for pattern in (r"(?P<time>.*\d\+?)[\s_]+(?P<word>\D+)", r"(?P<word>\D+?)[\s_]*(?P<time>\d.*)"):
        if (match := re.fullmatch(pattern, cell)) and role_of(match["word"]) in MEASURES:
            return match["time"], role_of(match["word"]) or ""
    return re.sub(r"^[XxYy_](?=\d)", "", cell), "value"


def _kind(label: str) -> str | None:
    span = read_time(label, "period")
    if span is not None and 1500 <= span.lower <= 2200:
        return "year"
    span = span or read_time(label, "age")
    return "age" if damaged_readings(label) or (span and 0 <= span.lower <= 130) else None


def _time_columns(row: list[str]) -> list[int]:
    """The positions of the times, if the row is a matrix's header."""
    times = {i: _split_header(cell) for i, cell in enumerate(row) if cell}
    kinds = {i: kind for i, (time, _) in times.items() if (kind := _kind(time))}
    if (
        len(kinds) < 2
        or len(set(kinds.values())) > 1
        or (0 in kinds and not any(role_of(cell) in SCALES for cell in row))
    ):
        return []
    between = [row[i] for i in times if min(kinds) < i < max(kinds) and i not in kinds]
    is_header = all(is_total(cell) or is_unknown(cell) for cell in between)
    return list(kinds) if is_header else []


def _name_row_times(keys: pd.DataFrame, scale: str) -> tuple[pd.DataFrame, str]:
    """Find the column of times down the side: by its name, or else by what it holds."""
    if named := [name for name in SCALES if name in keys]:
        return keys, named[0]
    wanted = "age" if scale == "age" else "year"
    for name in reversed(keys.columns):
        texts = {text for text in map(cell_text, keys[name].head(1000)) if text}
        is_sex = "sex" in map(role_of, normalise(name).split())
        if texts and not is_sex and sum(_kind(text) == wanted for text in texts) >= len(texts) / 2:
            if scale == "age" and texts <= {"0", "1", "2", "3", "9"}:
                continue
            scale = "cohort" if scale == "period" and _is_by_birth(name) else scale
            return keys.rename(columns={name: scale}), scale
    sides = [{*map(cell_text, keys[name].head(1000))} for name in keys]
    if scale == "period" and any(sum(_kind(t) == "age" for t in s) > len(s) / 2 for s in sides):
        # Naming that column the period would swap the two.
        raise DataError(
            "Both the header and the rows of this matrix look like ages. Write the years with "
            "four digits, as in 1958-1962."
        )
    raise DataError(
        f"The header looks like a matrix's, but no column beside it holds {scale}s. Name that "
        f"column {scale}, or "
        + remedy(
            "from_wide",
            python="give the matrix to apcinv.from_wide",
            command="save the table with one row a cell",
        )
        + "."
    )


def _years_across(corner: str, title: str, log: Log) -> str:
    """The corner cell settles what the years are. A title does so only if it names one scale."""
    if _is_by_birth(corner):
        return "cohort"
    words = re.sub(r"cohort study", "", normalise(title))
    if not _is_by_birth(words) or re.search(r"\b(period|year)\b", normalise(corner)):
        return "period"
    if re.search(r"\b(calendar years?|periods?|year of (death|diagnosis))\b", words):
        raise DataError(
            "The title speaks of both periods and cohorts. Write 'Age/Period' or 'Age/Cohort' "
            "above the ages, to say which the columns are."
        )
    log.note("The years across the columns are read as cohorts, as the title says.")
    return "cohort"


def _is_by_birth(text: str) -> bool:
    return bool(re.search(rf"\b{words_for('cohort')}s?\b", normalise(text)))

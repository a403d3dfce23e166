"""What could be misread: stop or warn, and name the option that settles it."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from apcinv.data.groups import check_limits, is_within, limits_option, list_groups
from apcinv.data.individuals import group_numbers
from apcinv.data.labels import SCALES
from apcinv.data.names import MEASURES, normalise, role_of
from apcinv.errors import DataError, counted
from apcinv.notes import Note, aside, remedy, shell_word
from apcinv.reading.account import as_ranges, without
from apcinv.reading.cells import HIDDEN
from apcinv.reading.distinct import labels_in
from apcinv.reading.records import EXPOSURE_FILE, PER_EXAMPLE, Log, Raw

_OLDEST = 130


def naming(role: str, name: str) -> Note:
    """The option that gives this column a role."""
    flag = "--response" if role == "cases" else f"--{role}"
    python = f"columns={{{role!r}: {name!r}}}"
    return remedy("columns", {role: name}, python=python, command=f"{flag} {shell_word(name)}")


def check_names(columns: Mapping[str, str], tables: Collection[Raw], log: Log) -> None:
    """A matrix or a known download fixes its own roles, so a name that was given may go unused."""
    for role, name in columns.items():
        if any(_has_role(raw, name, role) for raw in tables):
            continue
        problem = f" was not used: the file is read as {next(iter(tables)).layout}."
        fix = " Leave that option out."
        if role in ("exposure", "rate"):
            fix = " A second file, of exposure or rates, is given with " + EXPOSURE_FILE + "."
        log.alert(naming(role, name) + problem + fix)


def _has_role(raw: Raw, name: str, role: str) -> bool:
    """A usual name, such as deaths for the cases, agrees with the layout if the role is there."""
    if (normalise(name), role) in {(normalise(old), new) for old, new in raw.renamed.items()}:
        return True
    is_there = role in raw.table or (role in MEASURES and "value" in raw.table)
    return is_there and role_of(name) in (role, "value")


def without_age_codes(table: pd.DataFrame, raw: Raw, limits: Any, log: Log) -> pd.DataFrame:
    """A few ages far from the rest, such as 999 or -9, are codes for no answer."""
    spans = sorted(labels_in(table["age"]))
    real = [span for span in spans if 0 <= span.lower <= _OLDEST]
    if not real:
        return table
    top, low = real[-1].lower, real[0].lower
    codes = [s for s in spans if s.lower > max(2 * top, _OLDEST) or s.lower < min(0, low - 1)]
    name = raw.name_of("age")
    if raw.is_survey and len(real) > 10:
        below = max(span.lower for span in real if span.lower < 97 or span is real[0])
        if 97 <= top <= 99 and below < 90:
            log.alert(
                f"Column {name!r} jumps from {below:g} to {top:g}, which may be a code for no "
                "answer. If so, give " + _ages(low, below) + "."
            )
    if not codes or len(codes) + len(real) < len(spans) or len(codes) > min(6, len(real)):
        return table
    rows = table["age"].isin(codes).to_numpy()
    found = (
        f"Column {name!r} has {list_groups(codes)} at row "
        f"{as_ranges(table.index[rows], 5)}, which cannot be an age"
    )
    if raw.is_survey:
        log.alert(f"{found} and is read as missing.")
        return table.assign(age=table["age"].cat.remove_categories(codes))
    if any(is_within(span, check_limits("ages", limits)) for span in codes):
        last = real[-1]
        end = None if np.isinf(last.upper) else max(top, last.upper - 1)
        fix = "Correct or remove those rows."
        if end is not None or codes[-1].lower < 0:
            fix = "If it is a code for unknown age, leave it out with " + _ages(low, end) + "."
        else:
            fix += " Or keep the closed groups with " + _ages(low, top - 1) + "."
        raise DataError(f"{found}. " + fix)
    return without(table, rows, "outside the ages asked for", log)


def _ages(first: float, last: float | None) -> Note:
    return limits_option("ages", (int(first), None if last is None else int(np.ceil(last))))


def check_values(table: pd.DataFrame, raw: Raw, named: Collection[str], log: Log) -> None:
    """Warn of values that cannot be counts. A column that the user `named` may hold anything."""
    for role in ["exposure"] if "cases" in named else ["cases", "exposure"]:
        if role in table and (negative := (table[role] < 0).to_numpy()).any():
            log.alert(
                f"Column {raw.name_of(role)!r} is negative at row "
                f"{as_ranges(table.index[negative], 5)} ({table[role][negative].iloc[0]:g}). "
                "If that is a code for a missing value, empty those cells."
            )
    if "cases" not in table or "cases" in named or not raw.is_generic:
        return
    cases, name = table["cases"][table["cases"] > 0], raw.name_of("cases")
    if "exposure" in table:
        odd, problem = table["cases"] > table["exposure"], "exceed the exposure"
    else:
        odd, problem = cases % 1 != 0, "are not whole numbers"
    if odd.sum() <= len(cases) / 2 or normalise(name) == "paid":
        return
    name = name if name in raw.renamed else raw.name_of("value")
    if name not in raw.renamed:
        log.alert(
            f"Most values {problem}, but were read as counts. If they are rates, say so in a "
            "title above the table, such as 'Rates per 100000', and give the population too."
        )
        return
    log.alert(
        f"Most values of {name!r} {problem}, but were read as counts. If they are rates, give "
        + naming("rate", name)
        + " with their unit, as in "
        + PER_EXAMPLE
        + ". If they are the response as they stand, give "
        + naming("cases", name)
        + "."
    )


def check_leftovers(table: pd.DataFrame, raw: Raw, log: Log) -> None:
    """Counts without exposure, beside a column that could be it, give other trends than rates."""
    if "cases" not in table or {"exposure", "rate"} & {*table}:
        return
    for name in _leftovers(table):
        column = table[name]
        is_code = normalise(name).split()[-1:] in (["id"], ["code"]) or role_of(name) in SCALES
        if is_code or not column.min() >= 0 or _counts_rows(column):
            continue
        if (column >= table["cases"]).mean() > 0.9 or (column % 1 > 0).any():
            log.alert(
                f"Column {raw.name_of(name)!r} holds numbers that were not used, and the counts "
                "have no exposure. If it is the population or person-years, give "
                + naming("exposure", raw.name_of(name))
                + "."
            )


def check_repeats(table: pd.DataFrame, keys: list[str], raw: Raw, log: Log) -> None:
    """A column that differs in nearly every row, such as an id, does not tell cells apart."""
    if not _has_repeats(table, [name for name in keys if name in SCALES]):
        return
    telling = [
        name
        for name in [*keys, *_leftovers(table)]
        if name in (*SCALES, "sex") or len(labels_in(table[name])) <= max(len(table) / 2, 2)
    ]
    if not _has_repeats(table, telling):
        return
    cell = group_numbers(table, telling)
    repeated = pd.Index(cell).duplicated()
    first = table.index[(cell == cell[repeated.argmax()]).argmax()]
    if raw.is_matrix:
        raise DataError(
            f"Row {table.index[repeated.argmax()]} repeats a cell. If the sheet holds several "
            "tables, give each its own sheet or file, or add a column that tells them apart."
        )
    log.alert(
        aside(
            f"Rows {as_ranges(table.index[repeated], 5)} repeat earlier cells, starting with that "
            f"of row {first} ({counted(repeated.sum(), 'row')} in all). Remove them if they are "
            "copies. If they are sections, such as sexes or places, add a column that tells them "
            "apart.",
            instead=f"Earlier cells are repeated in {counted(repeated.sum(), 'row')}.",
        )
    )


def _has_repeats(table: pd.DataFrame, keys: list[str]) -> bool:
    """Find duplicate keys by their flat index in the grid of labels; hash them if it is sparse."""
    place, size = np.zeros(len(table), np.min_scalar_type(-16 * len(table) - 1)), 1
    for name in keys:
        column = table[name]
        if column.dtype != "category" or size * len(column.cat.categories) > 8 * len(table):
            return pd.Index(group_numbers(table, keys)).has_duplicates
        count = len(column.cat.categories) + 1  # a missing label has the code -1
        place *= count
        place += column.cat.codes.to_numpy()
        place += 1
        size *= count
    is_taken = np.zeros(size, bool)
    is_taken[place] = True
    return bool(np.count_nonzero(is_taken) < len(table))


def _leftovers(table: pd.DataFrame) -> list[str]:
    return [n for n in table if table[n].dtype.kind == "f" and n not in (*MEASURES, HIDDEN)]


def _counts_rows(column: pd.Series) -> bool:
    return bool(len(column) > 2 and (np.diff(column) == 1).mean() > 0.8)

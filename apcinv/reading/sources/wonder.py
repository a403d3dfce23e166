"""CDC WONDER: a Notes column, a label and a code for each grouping, and a footer."""

import re

import pandas as pd

from apcinv.data.names import normalise, rate_unit_in
from apcinv.errors import counted
from apcinv.reading.long_table import assign_roles, body
from apcinv.reading.records import Log, Options, Raw, Sheet, by_value, cell_text
from apcinv.reading.sources.codes import set_aside

_NATALITY = {
    "age": r"age of mother( \d+)?",
    "cases": "births",
    "exposure": "female population",
    "rate": "fertility rate",
}
_STATISTICS = re.compile(r"rate|standard error|confidence interval|of total")


def read(sheet: Sheet, options: Options, log: Log) -> Raw | None:
    found = sheet.find_header(
        lambda row: "notes" in map(normalise, row) and any(c.lower().endswith(" code") for c in row)
    )
    if found is None:
        return None
    table = body(sheet, *found)
    notes = table.pop(next(name for name in table if normalise(name) == "notes"))
    in_footer = by_value(notes, lambda cell: cell_text(cell) == "---").cumsum() > 0
    footer = normalise(" ".join(map(cell_text, notes[in_footer])))
    is_total = by_value(notes, lambda cell: normalise(cell) == "total") & ~in_footer
    log.leave_rows(table.index[in_footer], "the footer")
    if is_total.any():
        log.leave_rows(table.index[is_total], "totals")
        log.alert(f"Removed {counted(is_total.sum(), 'row')} of totals.")

    names = {normalise(name) for name in table}
    # Labels are kept, not codes: the age code 1 means under one year.
    spare = [n for n in table if normalise(n).endswith(" code") and normalise(n)[:-5] in names]
    if names & {"population", "female population"}:
        spare += [name for name in table if _STATISTICS.search(normalise(name))]
    spare = [name for name in spare if name not in options.columns.values()]
    table = table[~in_footer & ~is_total]
    table = set_aside(table, spare, "it repeats, or is derived from, other columns", log)
    log.column(str(notes.name), "read for totals and the footer")
    roles = _natality_roles(table, options) if "births" in names else {}
    table, renamed = assign_roles(table, roles | dict(options.columns))
    if "age" in roles:
        is_open = by_value(table["age"], lambda age: normalise(age).startswith("under "))
        if is_open.any():
            log.alert("Removed the youngest mothers ('Under 15'), whose group has no first age.")
            log.leave_rows(table.index[is_open], "mothers' age group with no first age")
            table = table[~is_open]
    events = "births" if "births" in names else "deaths"

    hidden = {f"no {events}": "show zero values true", f"1 to 9 {events}": "show suppressed true"}
    meanings = " or ".join(meaning for meaning, line in hidden.items() if line not in footer)
    absent = (
        f"WONDER left out rows with {meanings}, and leaving out small counts biases rates upwards. "
        "Export again with zero and suppressed values shown, or merge groups there."
    )
    per = rate_unit_in(footer.partition("calculate rates")[2]) or (1000 if roles else 100_000)
    absent = absent if meanings else ""
    return Raw(table, "a CDC WONDER export", per, ".", absent=absent, renamed=renamed)


def _natality_roles(table: pd.DataFrame, options: Options) -> dict[str, str]:
    """Births are the counts, unless they are the denominator of infant deaths."""
    free = {normalise(name): name for name in table if name not in options.columns.values()}
    return {
        role: name
        for role, pattern in _NATALITY.items()
        for plain, name in free.items()
        if re.fullmatch(pattern, plain) and "deaths" not in free
    }

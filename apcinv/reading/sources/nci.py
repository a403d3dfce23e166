"""The NCI web tool: five header lines, then a count and a population for each period."""

import numpy as np
import pandas as pd

from apcinv.data.labels import interval_label
from apcinv.data.names import normalise
from apcinv.errors import DataError
from apcinv.reading.records import Log, Options, Raw, Sheet, by_value, cell_text

_KEYS = {"start year": "Start Year", "start age": "Start Age", "interval years": "Interval (Years)"}


def read(sheet: Sheet, options: Options, log: Log) -> Raw | None:
    settings, start = {}, 0
    for position, row in enumerate(sheet.head[:12]):
        key, _, value = " ".join(row).replace(";", ":").partition(":")
        if normalise(key) in _KEYS:
            settings[normalise(key)], start = value.strip(" :,"), position + 1
    if not settings:
        return None
    for key, line in _KEYS.items():
        if not settings.get(key, "").isdigit() or (
            key == "interval years" and not int(settings[key])
        ):
            raise DataError(f"This NCI file lacks a whole number after '{line}:'. Add it.")
    year, age, width = (int(settings[key]) for key in _KEYS)

    cells = sheet.cells.iloc[start:]
    filled = np.column_stack([by_value(cells[name], cell_text) for name in cells])
    # Padding and empty lines are no ages or periods.
    cells, filled = cells[filled.any(axis=1)], filled[filled.any(axis=1)]
    cells, filled = cells.loc[:, filled.any(axis=0)], filled[:, filled.any(axis=0)]
    if not filled.size or cells.shape[1] % 2 or not filled.all():
        number = cells.index[(~filled.all(axis=1)).argmax()] if filled.size else start + 1
        raise DataError(
            f"Row {number} of this NCI file does not have a count and a population for each "
            "period. Complete it, and remove any other text."
        )

    def labels(first: int, count: int) -> list[str]:
        return [interval_label(first + i * width, first + (i + 1) * width) for i in range(count)]

    periods = labels(year, cells.shape[1] // 2)
    log.note(
        f"The file's one interval, {width}, serves for ages and periods: these run from "
        f"{periods[0]} to {periods[-1]}."
    )
    table = pd.concat(
        cells.iloc[:, 2 * i : 2 * i + 2]
        .set_axis(["cases", "exposure"], axis=1)
        .assign(age=labels(age, len(cells)), period=period)
        for i, period in enumerate(periods)
    )
    return Raw(table, "an NCI web tool file", decimal=".")

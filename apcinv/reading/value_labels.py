"""Stata and SPSS variables of which only some values have labels."""

import re
from collections.abc import Callable

import pandas as pd

from apcinv.data.names import normalise
from apcinv.errors import listing
from apcinv.reading.records import Log, cell_text

_NO_ANSWER = re.compile(
    r"dk( na)?|na|n a|iap|(don t|dont|do not) know|no answer|refus(ed|al)|missing|unknown"
    r"|(not |in)applicable|not (asked|stated|available)"
)


def with_codes(load: Callable[..., pd.DataFrame], log: Log) -> pd.DataFrame:
    """Keep the labels of a variable if every value has one, and otherwise its stored codes."""
    frame = load()
    partial = [
        name
        for name in frame.select_dtypes("category")
        if {isinstance(value, str) for value in frame[name].dropna().unique()} == {True, False}
    ]
    stored = load(convert_categoricals=False) if partial else frame
    for name in partial:
        labels = {code: frame[name][row] for row, code in stored[name].drop_duplicates().items()}
        labels = {code: label for code, label in labels.items() if isinstance(label, str)}
        absent = [code for code in labels if _NO_ANSWER.fullmatch(normalise(labels[code]))]
        frame[name] = stored[name].mask(stored[name].isin(absent))
        shown = [
            f"{cell_text(code)} ({label!r}) {'is missing' if code in absent else 'is a number'}"
            for code, label in sorted(labels.items())
        ]
        log.alert(
            f"Only some values of {name!r} have labels, so its stored codes are used: "
            f"{listing(shown)}."
        )
    return frame

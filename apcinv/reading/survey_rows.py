"""Tell the rows of a survey from the cells of a table."""

import pandas as pd

from apcinv.data.individuals import repeat_freely
from apcinv.data.labels import SCALES
from apcinv.data.names import MEASURES, role_of
from apcinv.reading.records import Raw


def are_individuals(table: pd.DataFrame, raw: Raw) -> bool:
    """A table has one row for most combinations of times and labels; a survey has any number."""
    if not raw.layout.startswith("a long table") or {"exposure", "rate", "value"} & {*table}:
        return False
    is_count = "cases" in table and role_of(raw.name_of("cases")) == "cases"
    if is_count and table["cases"].max() > 1:
        return False
    others = [name for name in table if name not in (*SCALES, *MEASURES)]
    return repeat_freely(table, [name for name in SCALES if name in table], others)

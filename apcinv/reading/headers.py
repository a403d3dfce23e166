"""Headers of two rows, labels given once a block, and codes beside their texts."""

import re

import pandas as pd

from apcinv.data.labels import SCALES
from apcinv.data.names import MEASURES, role_of, sex_of
from apcinv.reading.numbers import NumberColumn
from apcinv.reading.records import Log, Sheet, by_value, cell_text, relabel


def with_second_row(sheet: Sheet, header: list[str], start: int) -> tuple[list[str], int]:
    """Join a row of sexes or measures to the merged cells above it."""
    below = sheet.head[start] if not sheet.header and start < len(sheet.head) else []
    words = [cell for cell in below if cell]
    if len(words) < 2 or not all(sex_of(cell) or role_of(cell) in MEASURES for cell in words):
        return header, start
    joined, above = [], ""
    for top, bottom in zip(header, below, strict=True):
        above = top or above
        joined.append(f"{above} {bottom}".strip() if bottom else top)
    return joined, start + 1


def fill_blocks(table: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Fill labels down, where the blocks that they head all repeat the same times."""
    scales = [name for name in SCALES if name in table]
    measure = next((name for name in (*MEASURES, "value") if name in table), None)
    for name in [name for name in (*scales, "sex") if name in table and measure]:
        blank = ~by_value(table[name], cell_text)
        inner = [scale for scale in scales if scale != name]
        if not inner or blank[0] or blank.mean() < 0.4:
            continue
        counted = NumberColumn(table[measure]).is_number
        cells = table.loc[counted, inner].assign(block=(~blank).cumsum()[counted])
        blocks = cells["block"].nunique()
        if (blank & counted).any() and (cells.groupby(inner).size() == blocks).all():
            table = table.assign(**{name: relabel(table[name], lambda text: text or None).ffill()})
            log.note(f"The {name} is given once for each block of rows, and was filled down.")
    return table


def name_unnamed(keys: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Among a matrix's unnamed columns, find the sexes, and drop codes of the next column."""
    for name in [name for name in keys if re.fullmatch(r"column \d+", name)]:
        sexes = {sex_of(text) for text in keys[name].dropna().unique()}
        if "sex" not in keys and {"female", "male"} <= sexes:
            keys = keys.rename(columns={name: "sex"})
            log.column(name, "read as sex")
    for code, text in zip(list(keys), list(keys)[1:], strict=False):
        if re.fullmatch(r"column \d+", code) and text in (*SCALES, "sex"):
            pairs = keys[[code, text]].dropna().drop_duplicates()
            if len(pairs) > 1 and pairs[code].is_unique and pairs[text].is_unique:
                keys = keys.drop(columns=code)
                log.column(code, f"left out: the codes of {text}")
    return keys

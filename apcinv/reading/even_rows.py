"""Split text with Arrow, which is much faster than pandas but wants rows of one length."""

import csv
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from apcinv.reading.records import HEAD_ROWS, SAMPLE_ROWS

_SAMPLE_CELLS = 100_000


def even_rows(data: bytes, delimiter: str, width: int, lines: int) -> pd.DataFrame | None:
    """The cells as text, or None where Arrow might split them otherwise than pandas.

    A column whose cells repeat is categorical, so that later steps need not compare its texts.
    """
    if delimiter == " ":
        return None
    import pyarrow as pa
    from pyarrow import compute
    from pyarrow import csv as arrow

    has_quotes = b'"' in data
    names = [str(position) for position in range(width)]
    types = dict.fromkeys(names, pa.large_string())
    try:
        for position in _repeating(data, delimiter, width):
            types[names[position]] = pa.dictionary(pa.int32(), pa.large_string())
        table = arrow.read_csv(
            pa.BufferReader(_padded(data, delimiter, width)),
            arrow.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22),
            arrow.ParseOptions(
                delimiter=delimiter, newlines_in_values=has_quotes, ignore_empty_lines=False
            ),
            arrow.ConvertOptions(column_types=types),
        )
    except (pa.ArrowInvalid, csv.Error):
        return None
    if len(table) != lines:  # a quote runs over the end of a line
        return None
    columns = {}
    for position, column in enumerate(table.columns):
        is_coded = pa.types.is_dictionary(column.type)
        texts = (
            pa.chunked_array([part.dictionary for part in column.chunks]) if is_coded else column
        )
        if delimiter in ",;" and compute.any(compute.starts_with(texts, " ")).as_py():
            if has_quotes:  # the space may be inside quotes, or before them
                return None
            texts = compute.ascii_ltrim(texts, " ")
        texts = pd.array(texts, dtype="string[pyarrow]")
        columns[position] = _coded(texts, column.chunks) if is_coded else texts
    return pd.DataFrame(columns, copy=False)


def _coded(texts: Any, parts: list[Any]) -> pd.Categorical:
    """Each part has a dictionary of its own; `texts` has these one after another."""
    labels = pd.Categorical.from_codes(*pd.factorize(texts))
    own = np.split(labels.codes, np.cumsum([len(part.dictionary) for part in parts])[:-1])
    codes = [known.take(part.indices.to_numpy()) for known, part in zip(own, parts, strict=True)]
    return pd.Categorical.from_codes(np.concatenate(codes), dtype=labels.dtype)


def _repeating(data: bytes, delimiter: str, width: int) -> list[int]:
    """The columns in which most cells repeat, going by lines from all over the file."""
    step = 1 + len(data) // min(SAMPLE_ROWS, _SAMPLE_CELLS // width)
    starts = {data.find(b"\n", at) + 1 for at in range(0, len(data), step)}
    rows = [_fields(data[start : data.find(b"\n", start)], delimiter) for start in starts]
    columns = zip(range(width), zip_longest(*rows), strict=False)
    return [position for position, cells in columns if len({*cells}) <= len(cells) / 2]


def _padded(data: bytes, delimiter: str, width: int) -> bytes:
    """Give titles and footnotes as many fields as the rows between them."""
    start, end = 0, len(data)
    for _ in range(HEAD_ROWS):
        start = data.find(b"\n", start) + 1 or len(data)
        end = data.rfind(b"\n", 0, max(end - 1, 0)) + 1
    end = max(start, end)

    def pad(line: bytes) -> bytes:
        return line and line + delimiter.encode() * (width - len(_fields(line, delimiter)))

    head, tail = (b"\n".join(map(pad, part.split(b"\n"))) for part in (data[:start], data[end:]))
    if len(head) + (end - start) + len(tail) == len(data):
        return data
    return b"".join([head, memoryview(data)[start:end], tail])


def _fields(line: bytes, delimiter: str) -> list[str]:
    """Raises csv.Error at a quote that is not closed, which Arrow would let pass."""
    return next(csv.reader([line.decode(errors="ignore")], delimiter=delimiter, strict=True))

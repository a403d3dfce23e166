"""Split text with Arrow, which is much faster than pandas but wants rows of one length."""

import codecs
import csv
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Ints
from apcinv.reading.records import HEAD_ROWS, SAMPLE_ROWS

_SAMPLE_CELLS = 100_000
_PIECE_BYTES = 1 << 22
_MOST_THREADS = 4


class _UnevenError(Exception):
    """Arrow might split these lines otherwise than pandas."""


def even_rows(data: bytes, delimiter: str, width: int) -> pd.DataFrame | None:
    """The cells as text, or None if the rows or their quotes are irregular.

    A column whose cells repeat is categorical, so that later steps need not compare its texts.
    """
    if delimiter == " ":
        return None
    import pyarrow as pa

    def split(piece: tuple[bytes, slice]) -> list[tuple[Any, Any]]:
        text, lines = piece
        return [*_split(text[lines], delimiter, width, coded)]

    try:
        coded = _repeating(data, delimiter, width)
        with ThreadPoolExecutor(min(pa.cpu_count(), _MOST_THREADS)) as pool:  # Arrow frees the GIL
            parts = [*pool.map(split, _pieces(data, delimiter, width))]
    except (_UnevenError, pa.ArrowInvalid, csv.Error):
        return None
    columns = {}
    for position, column in enumerate(zip(*parts, strict=True)):
        own, codes = zip(*column, strict=True)
        texts = pd.array(pa.chunked_array(own), dtype="string[pyarrow]")
        columns[position] = _joined(texts, [*map(len, own)], codes) if position in coded else texts
    return pd.DataFrame(columns, copy=False)


def _split(piece: bytes, delimiter: str, width: int, coded: list[int]) -> Iterator[tuple[Any, Any]]:
    """Each column's texts and, if it is coded, each row's place among them."""
    import pyarrow as pa
    from pyarrow import compute
    from pyarrow import csv as arrow

    names, text = [str(position) for position in range(width)], pa.large_string()
    types = dict.fromkeys(names, text) | {names[i]: pa.dictionary(pa.int32(), text) for i in coded}
    table = arrow.read_csv(
        pa.BufferReader(piece),
        arrow.ReadOptions(column_names=names, use_threads=False, block_size=len(piece) + 1),
        arrow.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
        arrow.ConvertOptions(column_types=types),
    )
    if has_quotes := b'"' in piece:  # none may run over the end of a line
        _fields(piece[piece.rfind(b"\n", 0, -1) + 1 :], delimiter)
        if len(table) != piece.count(b"\n", 0, -1) + 1:
            raise _UnevenError
    if piece.startswith(codecs.BOM_UTF8):  # Arrow drops it
        raise _UnevenError
    for column in table.columns:
        texts, codes = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks(), None
        if pa.types.is_dictionary(texts.type):
            codes = texts.indices.to_numpy().astype(np.min_scalar_type(len(texts.dictionary)))
            texts = texts.dictionary
        if delimiter in ",;" and compute.any(compute.starts_with(texts, " ")).as_py():
            if has_quotes:  # the space may be inside quotes, or before them
                raise _UnevenError
            texts = compute.ascii_ltrim(texts, " ")
        yield texts, codes


def _joined(texts: Any, counts: list[int], codes: Sequence[Ints]) -> pd.Categorical:
    """Each piece has codes for its own texts; `texts` has these one piece after another."""
    labels = pd.Categorical.from_codes(*pd.factorize(texts))
    shared = np.split(labels.codes, np.cumsum(counts)[:-1])
    rows = np.concatenate([known.take(own) for known, own in zip(shared, codes, strict=True)])
    return pd.Categorical.from_codes(rows, dtype=labels.dtype)


def _repeating(data: bytes, delimiter: str, width: int) -> list[int]:
    """The columns in which most cells repeat, going by lines from all over the file."""
    step = 1 + len(data) // min(SAMPLE_ROWS, _SAMPLE_CELLS // width)
    starts = {data.find(b"\n", at) + 1 for at in range(0, len(data), step)}
    rows = [_fields(data[start : data.find(b"\n", start)], delimiter) for start in starts]
    columns = zip(range(width), zip_longest(*rows), strict=False)
    return [position for position, cells in columns if len({*cells}) <= len(cells) / 2]


def _pieces(data: bytes, delimiter: str, width: int) -> Iterator[tuple[bytes, slice]]:
    """Runs of whole lines, short enough that the parser can use its memory again.

    Each is a slice yet to be copied out. Titles and footnotes get as many fields as the rows
    between them.
    """
    start, end = 0, len(data)
    for _ in range(HEAD_ROWS):
        start = data.find(b"\n", start) + 1 or len(data)
        end = data.rfind(b"\n", 0, max(end - 1, 0)) + 1
    end = max(start, end)

    def pad(line: bytes) -> bytes:
        return line and line + delimiter.encode() * (width - len(_fields(line, delimiter)))

    head, tail = (b"\n".join(map(pad, part.split(b"\n"))) for part in (data[:start], data[end:]))
    yield head, slice(None)
    while start < end:
        stop = data.find(b"\n", start + _PIECE_BYTES, end) + 1 or end
        yield data, slice(start, stop)
        start = stop
    if tail:
        yield tail, slice(None)


def _fields(line: bytes, delimiter: str) -> list[str]:
    """Raises csv.Error at a quote that is not closed, which Arrow would let pass."""
    return next(csv.reader([line.decode(errors="ignore")], delimiter=delimiter, strict=True))

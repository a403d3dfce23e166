"""Measure a file without loading it, and refuse one that would not fit in memory."""

import bz2
import gzip
import lzma
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from apcinv.errors import DataError

MAX_FILE_BYTES = 400_000_000
MAX_ROWS, MAX_CELLS = 10_000_000, 50_000_000
# Their readers make a Python object of every cell.
MAX_OBJECT_BYTES, MAX_OBJECT_CELLS = 250_000_000, 5_000_000

_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}


def check_size(path: Path, size: int, limit: int, verb: str, unit: str = "bytes") -> None:
    if size > limit:
        raise DataError(
            f"{path.name!r} {verb} more than the limit of {limit:,} {unit}. "
            "Export fewer rows or columns, or split it."
        )


def check_shape(path: Path, rows: int, columns: int) -> None:
    check_size(path, rows, MAX_ROWS, "holds", "rows")
    check_size(path, rows * columns, MAX_CELLS, "holds", "cells")


def check_unpacked(path: Path, limit: int) -> None:
    with path.open("rb") as file:
        opener = _PACKERS.get(file.read(2), open)
    size = 0
    with opener(path, "rb") as file:
        while chunk := file.read(1 << 24):
            size += len(chunk)
            check_size(path, size, limit, "unpacks to")


def check_stata(path: Path) -> None:
    if path.stat().st_size <= MAX_ROWS:  # a cell takes a byte at least
        return
    options: dict[str, Any] = {"convert_categoricals": False, "convert_dates": False}
    with pd.read_stata(path, iterator=True) as reader:
        columns, rows = len(reader.variable_labels()), 0
    with pd.read_stata(path, chunksize=1 + 2_000_000 // columns, **options) as reader:
        for chunk in reader:
            rows += len(chunk)
            check_shape(path, rows, columns)


def check_parquet(path: Path) -> None:
    import pyarrow as pa
    from pyarrow import compute, parquet

    about = parquet.read_metadata(path)
    check_shape(path, about.num_rows, about.num_columns)
    groups = map(about.row_group, range(about.num_row_groups))
    chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
    check_size(path, sum(chunk.num_values for chunk in chunks), MAX_CELLS, "holds", "cells")
    stored = sum(chunk.total_uncompressed_size for chunk in chunks)
    check_size(path, stored, MAX_FILE_BYTES, "unpacks to")
    # A repeated text is stored once, so the header does not tell how long the column is.
    names = {chunk.path_in_schema for chunk in chunks if chunk.physical_type == "BYTE_ARRAY"}
    size = 0
    with parquet.ParquetFile(path, read_dictionary=sorted(names)) as file:
        for batch in file.iter_batches(columns=sorted(names), use_threads=False) if names else ():
            for column in (c for c in batch.columns if pa.types.is_dictionary(c.type)):
                lengths = compute.binary_length(column.dictionary).take(column.indices)
                size += compute.sum(lengths).as_py() or 0
            check_size(path, size, MAX_FILE_BYTES, "unpacks to")

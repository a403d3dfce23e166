"""The progress bar for long work."""

import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")


class _Forgiving:
    """Standard error with write errors ignored, so that a broken bar cannot stop the work."""

    def write(self, text: str) -> None:
        with suppress(OSError, ValueError):
            sys.stderr.write(text)

    def flush(self) -> None:
        with suppress(OSError, ValueError):
            sys.stderr.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr, name)


def _is_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, OSError, ValueError):  # there is no such stream, or it is closed
        return False


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """On a terminal, show a bar on standard error once the loop has taken two seconds."""
    if not _is_terminal():
        return items
    from tqdm import tqdm

    bar: Any = {"file": _Forgiving(), "dynamic_ncols": True, "delay": 2, "leave": False}
    return tqdm(items, desc=description, total=total, **bar)

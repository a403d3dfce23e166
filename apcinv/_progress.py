"""The progress bar for long work."""

import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, TypeVar

T = TypeVar("T")


class _Forgiving:
    """Standard error, for a bar that is not worth the work that it counts."""

    def write(self, text: str) -> None:
        with suppress(OSError, ValueError):
            sys.stderr.write(text)

    def flush(self) -> None:
        with suppress(OSError, ValueError):
            sys.stderr.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(sys.stderr, name)


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """Show a bar on standard error once the loop has taken two seconds."""
    from tqdm import tqdm

    if sys.stderr is None:
        return items
    bar: Any = {"file": _Forgiving(), "dynamic_ncols": True, "delay": 2, "leave": False}
    return tqdm(items, desc=description, total=total, **bar)

"""Keep recent work that many fits can share, within a bound."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
A = TypeVar("A", bound=np.ndarray | None)


class Shelf:
    """The values that were used last. Threads may share it; nobody may change a value."""

    def __init__(self, max_items: int = 32, max_bytes: int = 16_000_000) -> None:
        self.max_items, self.max_bytes = max_items, max_bytes
        self._items: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], T], nbytes: Callable[[T], int]) -> T:
        """`key` must hold all that `make` reads. `nbytes` counts what key and value keep alive."""
        with self._lock:
            if (found := self._items.get(key)) is not None:
                self._items.move_to_end(key)
                return found[0]
        value = make()  # outside the lock: two threads may both make it, and the first is kept
        if (size := nbytes(value)) > self.max_bytes:
            return value
        with self._lock:
            value = self._items.setdefault(key, (value, size))[0]
            total = sum(size for _, size in self._items.values())
            while total > self.max_bytes or len(self._items) > self.max_items:
                total -= self._items.popitem(last=False)[1][1]
        return value


def frozen(array: A) -> A:
    """Make an array read-only, because other fits will see it."""
    if array is not None:
        array.setflags(write=False)
    return array

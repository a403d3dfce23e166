"""Run small factorisations on one BLAS thread, which is several times faster than two."""

import threading
from contextlib import ContextDecorator
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the controller looks)
from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


class _OneThread(ContextDecorator):
    """The limit is process-wide, so the last thread to leave restores the user's setting."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._before: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._before = [(library, library.num_threads) for library in _libraries()]
                for library, _ in self._before:
                    library.set_num_threads(1)
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            for library, count in () if self._users else self._before:
                library.set_num_threads(count)

    def __reduce__(self) -> Any:
        return one_thread, ()


_ONE_THREAD = _OneThread()


def one_thread() -> _OneThread:
    """Limit BLAS to one thread. Also a decorator."""
    return _ONE_THREAD

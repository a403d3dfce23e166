"""Keep what fits and views work out from the grid alone, so that fits on one grid share it."""

import weakref
from collections.abc import Callable, Hashable
from typing import Protocol, TypeVar

from apcinv._utils.cache import Shelf
from apcinv.core.space import EffectSpace

_SHELF = Shelf(max_items=64)


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Value = TypeVar("Value", bound=_Sized)


def kept(space: EffectSpace, key: tuple[Hashable, ...], make: Callable[[], Value]) -> Value:
    """`make()`, which depends on `space` and `key` alone, and which nobody may change."""
    of_key = sum(len(part) for part in key if isinstance(part, bytes))
    # The reference is weak, since a space holds on to every row's groups.
    return _SHELF.get((weakref.ref(space), key), make, lambda value: value.nbytes + of_key)

"""The only accessor for the private record behind a public object.

Models, fits, views, forecasts and tables keep their public names few. What the layers above
need of them is in a record with plain names, which is private by its location.
"""

from typing import Protocol, TypeVar

R = TypeVar("R")
R_co = TypeVar("R_co", covariant=True)


class HasRecord(Protocol[R_co]):
    """A public object."""

    @property
    def _record(self) -> R_co: ...


def record_of(public: HasRecord[R]) -> R:
    return public._record  # noqa: SLF001  (the one permitted access)


def find_record(given: object, kind: type[R]) -> R | None:
    """The record behind a user's argument, if it is of this kind."""
    record = getattr(given, "_record", None)
    return record if isinstance(record, kind) else None

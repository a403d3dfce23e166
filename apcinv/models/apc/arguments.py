"""Refuse arguments of the wrong kind."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

from apcinv.errors import APCError


def check_name(argument: str, value: object) -> None:
    """Refuse what cannot name one column."""
    try:
        hash(value)
    except TypeError:
        raise APCError(
            f"{argument} must be the name of a column, not a {type(value).__name__}. Put the "
            "values in a column of the data, and give its name."
        ) from None


def check_text(argument: str, value: object, example: str) -> None:
    if not isinstance(value, str):
        raise APCError(f"{argument} must be text such as {example!r}, not {_kind(value)}.")


def as_texts(argument: str, value: object, example: str) -> list[str]:
    """One text or several, as a list."""
    is_several = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    values: list[Any] = list(cast(Iterable[Any], value)) if is_several else [value]
    for each in values:
        if not isinstance(each, str):
            raise APCError(
                f"{argument} must be a list of names such as [{example!r}], but has {_kind(each)}."
            )
    return values


def _kind(value: object) -> str:
    is_short = value is None or isinstance(value, int | float)
    return repr(value) if is_short else f"a {type(value).__name__}"

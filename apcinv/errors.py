"""The package's errors and warnings."""

import contextlib
import inspect
import os
import warnings
from collections.abc import Collection, Iterator
from contextvars import ContextVar
from itertools import islice
from typing import SupportsInt

from apcinv.notes import Note, warning

_OWN_FRAMES = (os.path.dirname(__file__) + os.sep, contextlib.__file__)
_collected: ContextVar[list[Note] | None] = ContextVar("collected", default=None)


class APCError(ValueError):
    """Base of every error that apcinv raises.

    Examples
    --------
    >>> import apcinv
    >>> try:
    ...     apcinv.datasets.load("unknown")
    ... except apcinv.APCError as error:
    ...     print(error)
    There is no bundled data set 'unknown'. ...
    """

    def __init__(self, *args: object, code: str = "") -> None:
        super().__init__(*args)
        self.code = code or getattr(next(iter(args), None), "code", "") or type(self).__name__


class DataError(APCError):
    """The data cannot be used as they are; the message says where and what to do.

    Examples
    --------
    >>> import apcinv
    >>> try:
    ...     apcinv.APC(apcinv.datasets.load("be_lung_cancer"), "cases")
    ... except apcinv.DataError as error:
    ...     print(error)
    There is no column 'cases' (response). The columns are 'age', 'period', 'deaths', ...
    """


class NotIdentifiedError(APCError):
    """The question is about something that the data do not determine.

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("be_lung_cancer").assign(year=lambda d: d.period.str[:4])
    >>> try:
    ...     apcinv.APC(lung, "deaths").fit("AC+year")
    ... except apcinv.NotIdentifiedError as error:
    ...     print(error)
    The series 'year' is a linear trend in period, ...
    """


class APCWarning(UserWarning):
    """Base of every warning that apcinv gives.

    Examples
    --------
    >>> import warnings, apcinv
    >>> with warnings.catch_warnings(action="ignore", category=apcinv.APCWarning):
    ...     fit = apcinv.APC(apcinv.datasets.load("uk_mesothelioma"), "deaths").fit()
    """


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[Note]]:
    """Gather this thread's warnings in a list. `warnings.catch_warnings` would mix up threads."""
    messages: list[Note] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


@contextlib.contextmanager
def overheard() -> Iterator[list[Note]]:
    """Gather this thread's warnings in a list, and still give them at the end."""
    heard: list[Note] = []
    try:
        with collected_warnings() as heard:
            yield heard
    finally:
        for message in heard:
            warn(message)


def warn(message: str, *, code: str = "") -> None:
    """Give an APCWarning that points at the caller's own line."""
    message = warning(message, code=code)
    if (messages := _collected.get()) is not None:
        messages.append(message)
        return
    level = 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_OWN_FRAMES):
        level, frame = level + 1, frame.f_back
    warnings.warn(APCWarning(message), stacklevel=level)


def note_of(raised: BaseException | str) -> Note:
    """The message of an error or a warning, with its remedies if it has any."""
    message = next(iter(getattr(raised, "args", ())), raised)
    return message if isinstance(message, Note) else Note(str(raised))


def listing(items: Collection[object], *, limit: int = 8, quote: bool = False) -> str:
    """Join the first few items for a message, and count the rest."""
    shown = [repr(str(item)) if quote else str(item) for item in islice(items, limit)]
    rest = len(items) - len(shown)
    separator = "; " if not quote and any(", " in item for item in shown) else ", "
    return separator.join(shown) + (f" and {rest:,} more" if rest else "")


def counted(number: SupportsInt, noun: str) -> str:
    """Write '1 row' or '2 rows'."""
    return f"{int(number):,} {noun}{'' if int(number) == 1 else 's'}"


def check_choice(argument: str, value: object, choices: Collection[str]) -> None:
    """Refuse a value that is not one of the choices."""
    if not isinstance(value, str) or value not in choices:
        options = listing(choices, limit=30, quote=True)
        raise APCError(f"{argument}={value!r} is not known. Choose from {options}.")

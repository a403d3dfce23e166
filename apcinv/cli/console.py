"""A console that is full, closed or short of characters gives a message, not a traceback."""

import io
import os
import sys
from contextlib import suppress
from typing import Any

import click

from apcinv._utils.files import encoded, is_input
from apcinv.errors import APCError


class Program(click.Group):
    """The last resort for failures of the system, also while help or an error is shown."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)  # the most useful first

    def main(self, *args: Any, **options: Any) -> Any:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            return super().main(*args, **options)
        except MemoryError:
            message = "There is not enough memory. Use fewer rows, groups or samples."
        except OSError as error:
            message = f"The system reports: {error}. Check the disk, the folder and the output."
        try:
            click.echo(f"Error: {message}", err=True)
        except OSError:
            _abandon(sys.stderr)
        _abandon(sys.stdout)
        sys.exit(2)


def show(text: str) -> None:
    """Write to standard output: in its own encoding if it is a terminal, otherwise in UTF-8."""
    stream = sys.stdout
    if stream is None:
        raise APCError("Cannot write to standard output, which is closed. Send it to a file.")
    with suppress(OSError):  # a stream in memory has no file
        if is_input(os.fstat(stream.fileno())):
            raise APCError("Standard output leads into the data file. Send it to another file.")
    try:
        if stream.isatty() or not hasattr(stream, "buffer"):
            stream.write(text)
        else:
            stream.flush()
            rest = encoded(text)
            while rest:  # without buffering, a write may take only a part
                rest = rest[stream.buffer.write(rest) :]
        stream.flush()
    except OSError as error:
        _abandon(stream)
        raise APCError(
            f"Cannot write to standard output: {error.strerror}. The output is incomplete; "
            "send it somewhere else."
        ) from error


def _abandon(stream: Any) -> None:
    """Drop what a stream cannot take, or Python tries again as it exits, and complains."""
    with suppress(OSError, AttributeError):
        try:
            stream.flush()
        except OSError:
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())

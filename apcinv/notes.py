"""What the package has to say: text with a weight, and any remedy as an option and a value."""

import json
from collections.abc import Iterable
from enum import IntEnum
from typing import Any, NamedTuple


class Weight(IntEnum):
    """How much a note matters."""

    FACT = 0  # about the analysis, for the reader of a paper
    ADVICE = 1  # for the analyst
    WARNING = 2  # the numbers may be wrong


class Remedy(NamedTuple):
    """An option with its value, and how Python and the command line spell the two."""

    option: str
    value: object
    in_python: str
    on_command_line: str


class Note(str):
    """Text that reads as it would in Python. Adding text to it gives a note again."""

    parts: tuple[str | Remedy, ...]
    weight: Weight

    def __new__(cls, *pieces: str | Remedy, weight: Weight = Weight.FACT) -> "Note":
        """Join the pieces. The note weighs as much as the heaviest of them, at least."""
        parts = tuple(p for piece in pieces for p in getattr(piece, "parts", [piece]))
        note = super().__new__(cls, "".join(getattr(p, "in_python", p) for p in parts))
        note.parts = parts
        note.weight = max([weight, *(p.weight for p in pieces if isinstance(p, Note))])
        return note

    def __add__(self, other: str) -> "Note":
        return Note(self, other)

    def __radd__(self, other: str) -> "Note":
        return Note(other, self)

    @property
    def remedies(self) -> list[Remedy]:
        return [part for part in self.parts if isinstance(part, Remedy)]

    def for_command_line(self) -> "Note":
        """The same note, with flags in place of Python's arguments."""
        spelled = (
            part._replace(in_python=part.on_command_line) if isinstance(part, Remedy) else part
            for part in self.parts
        )
        return Note(*spelled, weight=self.weight)


def advice(text: str) -> Note:
    return Note(text, weight=Weight.ADVICE)


def warning(text: str) -> Note:
    return Note(text, weight=Weight.WARNING)


def joined(notes: Iterable[str], separator: str = " ") -> Note:
    """As `str.join`, but the remedies and the greatest weight survive."""
    return Note(*[piece for note in notes for piece in (separator, note)][1:])


def remedy(
    option: str, value: object = None, *, python: str | None = None, command: str | None = None
) -> Note:
    """An option to add to a sentence: family="binomial", or --family binomial.

    Without a value it only names the option. `python` and `command` give the spelling where it
    does not follow from the name.
    """
    flag = "--" + option.replace("_", "-")
    python = python or f"{option}={'' if value is None else _literal(value)}"
    command = command or (flag if value is None else f"{flag} {shell_word(value)}")
    return Note(Remedy(option, value, python, command))


def shell_word(value: object) -> str:
    """Quote a value so that a shell passes it on as one word."""
    import shlex

    return shlex.quote(str(value))


def _literal(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str) else repr(value)

"""What one sample cannot show is left blank, so that it does not stop the others."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from apcinv.data.labels import SCALES
from apcinv.errors import DataError, listing
from apcinv.notes import Note
from apcinv.presenting.curves import Evaluated
from apcinv.results.record import Record

Result = TypeVar("Result")


def attempt_each(
    record: Record, make: Callable[[int], Result]
) -> tuple[list[Result | None], list[Note]]:
    """Each sample's result, or None and a note. It is an error only if no sample has one."""
    results: list[Result | None] = []
    errors: dict[str, DataError] = {}
    for position, title in enumerate(record.titles):
        try:
            results.append(make(position))
        except DataError as error:
            results.append(None)
            errors[title] = error
    if not errors:
        return results, []
    first = next(iter(errors.values()))
    if len(errors) == len(results):
        raise first
    return results, [Note(f"Left blank: {listing(list(errors))}. {first}", code="sample_blank")]


def or_blank(record: Record, parts: Sequence[Evaluated | None]) -> list[Evaluated]:
    """Give each sample without a part the rows of another, all blank."""
    other = next(part for part in parts if part is not None)
    nothing = np.full(len(other.estimate), np.nan)
    return [
        part or other._replace(sample=name, estimate=nothing, se=nothing)
        for name, part in zip(record.names, parts, strict=True)
    ]


def unseen_axes(record: Record, position: int, references: Mapping[int, float]) -> list[int]:
    """The scales on which a sample was not observed at the reference."""
    return [a for a, t in references.items() if not record.was_seen(position, a, np.array([t]))[0]]


def unseen_notes(record: Record, unseen: Iterable[Sequence[int]]) -> list[Note]:
    """One note, from each sample's `unseen_axes`."""
    pairs = zip(record.titles, unseen, strict=True)
    named = [f"{title} ({', '.join(SCALES[a] for a in axes)})" for title, axes in pairs if axes]
    text = f"What rests on a reference is blank where it was not observed: {listing(named)}."
    return [Note(text, code="reference_unseen")] if named else []


def reference_words(record: Record, axis: int, times: Mapping[str, float]) -> str:
    """A reference in words, from each sample's by title."""
    labels = {title: record.label(axis, time) for title, time in times.items()}
    if len(set(labels.values())) == 1:
        return f"{SCALES[axis]} {next(iter(labels.values()))}"
    return f"{SCALES[axis]} " + " or ".join(f"{label} ({title})" for title, label in labels.items())

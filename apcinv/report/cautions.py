"""The warnings at the head of a report: each once, in a reader's words, with its remedy."""

import re
from collections.abc import Iterable

from apcinv._utils.records import record_of
from apcinv.notes import Note, Weight
from apcinv.report.analysis import Analysis
from apcinv.report.elements import box, folded, items


def warnings_box(analysis: Analysis, heard: list[Note]) -> str:
    """`heard` are the warnings raised while the report was made. New ones are folded away."""
    notes = [*analysis.doubts, *(note for table in analysis.tables for note in table.notes)]
    notes += [*analysis.recipe.notes, *analysis.model.notes, *record_of(analysis.fit).warnings]
    said: set[str] = set()
    main, others = _unsaid(notes, said), _unsaid(heard, said)
    if main and others:
        more = folded(f"{len(others)} more, on single tables and figures", items(others))
        return box("Warnings", items(main) + more, "warning")
    return box("Warnings", items(main or others), "warning") if main or others else ""


def _unsaid(notes: Iterable[str], said: set[str]) -> list[str]:
    """The warnings, less any sentence that was said before."""
    texts = []
    for note in map(Note, notes):
        new = [sentence for sentence in _sentences(note) if sentence not in said]
        if new and note.weight == Weight.WARNING:
            said.update(new)
            texts.append(" ".join(new))
    return texts


def _sentences(note: Note) -> list[str]:
    """The reader's sentences, and the analyst's where they give a remedy."""
    flags = [remedy.on_command_line for remedy in note.remedies]
    full, plain = (re.split(r"(?<=\.) +", n) for n in (note.for_command_line(), note.for_reader()))
    cures = [sentence for sentence in full if any(flag in sentence for flag in flags)]
    facts = [s for s in plain if s and not any(cure.startswith(s.rstrip(".")) for cure in cures)]
    return facts + cures if any(plain) else full

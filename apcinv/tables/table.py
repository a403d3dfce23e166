"""The table that every test and summary returns."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from apcinv._utils.files import write_whole
from apcinv.errors import APCError, warn
from apcinv.notes import Note, Weight, for_reader
from apcinv.tables import latex, markup, office, records
from apcinv.tables.content import Content


class TableRecord(NamedTuple):
    """What a table shows, and its numbers in full."""

    content: Content
    frame: pd.DataFrame
    diagnostics: pd.DataFrame

    def with_content(self, **changes: Any) -> "TableRecord":
        return self._replace(content=replace(self.content, **changes))

    def for_reader(self) -> Content:
        """What a paper shows: the same numbers, and the notes without advice or code."""
        return replace(self.content, notes=for_reader(self.content.notes))


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Numbers with a caption and notes. Print it, or write it for a paper.

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("be_lung_cancer")
    >>> table = apcinv.APC(lung, "deaths", exposure="person_years").anova()
    >>> table.to_frame().loc["Ad", ["df_resid", "deviance"]].round(2).tolist()
    [32.0, 26.58]
    >>> table.diagnostics.index.tolist()
    ['overdispersion', 'serial_correlation']
    """

    _content: Content
    _frame: pd.DataFrame
    _diagnostics: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=["statistic", "df", "pvalue"])
    )

    @property
    def diagnostics(self) -> pd.DataFrame:
        """The `statistic`, `df` and `pvalue` of each check of the assumptions that applies."""
        return self._diagnostics.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """The sentences under the printed table. A file for a paper has only their facts."""
        return tuple(self._content.notes)

    def to_frame(self) -> pd.DataFrame:
        """Return the numbers, unrounded."""
        return self._frame.copy()

    def to_latex(self, *, caption: str | None = None) -> str:
        """Write LaTeX for the booktabs package. A caption is plain text."""
        self._repeat_warnings("latex")
        return latex.to_latex(self._captioned(caption).for_reader())

    def to_markdown(self, *, caption: str | None = None) -> str:
        """Write Markdown with pipe tables."""
        self._repeat_warnings("markdown")
        return markup.to_markdown(self._captioned(caption).for_reader())

    def to_html(self, *, caption: str | None = None) -> str:
        """Write an HTML fragment, as a notebook shows it: with the advice to the analyst."""
        return markup.to_html(self._captioned(caption).content)

    def save(self, path: str | os.PathLike[str], *, caption: str | None = None) -> None:
        """Write the table to a file, in the format that its extension names.

        The extensions are .tex, .md, .html, .txt, .csv, .json, .docx and .xlsx. Only .txt and
        .json keep the advice to the analyst; a warning that loses its remedy is given again.
        An existing file is replaced, unless it is read-only or `read` has read it in this
        session. If writing fails, the old file stays whole.
        """
        if not isinstance(path, str | os.PathLike):
            raise APCError(f"save takes the name of a file, not a {type(path).__name__}.")
        form = format_of(path)
        write_whole(path, FORMATS[form](self._captioned(caption)))
        self._repeat_warnings(form)

    @property
    def _record(self) -> TableRecord:
        return TableRecord(self._content, self._frame, self._diagnostics)

    def _captioned(self, caption: str | None) -> TableRecord:
        return self._record if caption is None else self._record.with_content(caption=caption)

    def _repeat_warnings(self, form: str) -> None:
        for note in map(Note, self.notes):
            if note.weight == Weight.WARNING and _is_cut(note, form):
                warn(note)

    def __str__(self) -> str:
        return markup.to_text(self._content)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return self.to_html()


FORMATS: dict[str, Callable[[TableRecord], str | bytes]] = {
    "text": lambda table: f"{markup.to_text(table.content)}\n",
    "csv": lambda table: records.to_csv(table.frame),
    "json": lambda table: records.to_json(*table),
    "latex": lambda table: latex.to_latex(table.for_reader()),
    "markdown": lambda table: markup.to_markdown(table.for_reader()),
    "html": lambda table: (
        f'<!DOCTYPE html>\n<meta charset="utf-8">\n{markup.to_html(table.for_reader())}'
    ),
    "docx": lambda table: office.to_docx(table.for_reader()),
    "xlsx": lambda table: office.to_xlsx(table.for_reader()),
}
_EXTENSIONS = {
    ".txt": "text",
    ".csv": "csv",
    ".json": "json",
    ".tex": "latex",
    ".md": "markdown",
    ".html": "html",
    ".docx": "docx",
    ".xlsx": "xlsx",
}


def _is_cut(note: Note, form: str) -> bool:
    """Whether the format leaves out this note, or what to do about it."""
    if form in ("text", "json"):
        return False
    return form == "csv" or bool(note.remedies) or not note.for_reader()


def format_of(path: str | os.PathLike[str]) -> str:
    """Name the format that a file's extension stands for."""
    extension = Path(path).suffix.lower()
    if extension not in _EXTENSIONS:
        raise APCError(
            f"Cannot tell the format of {os.fspath(path)!r}. "
            f"End the name in one of {' '.join(_EXTENSIONS)}."
        )
    return _EXTENSIONS[extension]

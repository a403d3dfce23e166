"""What a table shows, and how its values are written."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from apcinv.notes import Note

# "written" is a number that is text already, such as an estimate with its standard error.
Kind = Literal["text", "written", "count", "number", "statistic", "pvalue"]


@dataclass(frozen=True)
class Column:
    """A header, its values, and the kind that decides their digits."""

    header: str
    values: Sequence[Any]
    kind: Kind = "number"
    fixed_decimals: int | None = None

    @property
    def is_text(self) -> bool:
        return self.kind == "text"

    def cells(self) -> list[str]:
        """Write the values. Missing ones are blank."""
        decimals = self.decimals()
        return ["" if pd.isna(value) else self._write(value, decimals) for value in self.values]

    def decimals(self) -> int:
        """One number of decimals for the column, so that the points line up."""
        if self.fixed_decimals is not None:
            return self.fixed_decimals
        if self.kind != "number":
            return {"statistic": 3, "pvalue": 3}.get(self.kind, 0)
        sizes = sorted(abs(v) for v in self.values if not pd.isna(v) and 1e-13 < abs(v) < math.inf)
        if not sizes:
            return 3
        # Three significant digits for all but the smallest quarter of the values.
        typical = sizes[len(sizes) // 4]
        wanted = 2 - math.floor(math.log10(typical))
        return min(max(wanted, 2 if typical < 1e4 else 0), 10)

    def _write(self, value: Any, decimals: int) -> str:
        if self.kind in ("text", "written"):
            return str(value)
        if self.kind == "pvalue" and value < 0.001:
            return "<0.001"
        if abs(value) >= 1e15:
            return f"{value:.3e}"
        return f"{round(value, decimals) + 0.0:.{decimals}f}"


@dataclass(frozen=True)
class Panel:
    """Columns of one length, under an optional title."""

    columns: Sequence[Column]
    title: str = ""

    def headers(self) -> list[str]:
        return [column.header for column in self.columns]

    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells() for column in self.columns), strict=True))


@dataclass(frozen=True)
class Content:
    """A caption, panels and notes. All of it is plain text, which each renderer escapes."""

    caption: str
    panels: Sequence[Panel]
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(dict.fromkeys(map(Note, self.notes))))


def one_line(text: str) -> str:
    """Replace line breaks and control characters, which would break a row."""
    return "".join(character if character.isprintable() else " " for character in text)

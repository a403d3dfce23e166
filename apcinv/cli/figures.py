"""Figures as the output of a command."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from apcinv._utils.files import write_whole
from apcinv.errors import APCError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_ENDINGS = (".png", ".pdf", ".svg")


def wants_figure(output: str | None, form: str | None = None) -> bool:
    """Whether -o names a figure. `form` is the value of --format, which is for tables."""
    is_figure = Path(output or "").suffix.lower() in FIGURE_ENDINGS
    if is_figure and form:
        raise APCError(f"--format is for tables, and {output!r} is a figure. Leave it out.")
    return is_figure


def save_figure(figure: "Figure", output: str, notes: list[str]) -> None:
    """Write the whole figure or nothing, and never over an input."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format=Path(output).suffix[1:].lower(), dpi=200)
    write_whole(output, buffer.getvalue())
    notes.append(f"Wrote {output}.")

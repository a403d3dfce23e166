"""The pieces of the page. Each escapes the text that it is given."""

import base64
import io
from collections.abc import Iterable
from html import escape
from typing import TYPE_CHECKING

from apcinv.notes import Note, Weight
from apcinv.tables.content import Content
from apcinv.tables.markup import to_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# On a phone a wide table scrolls by itself. A figure shrinks, since half of one would mislead.
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; line-height: 1.25; margin-bottom: 0; }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.4rem; }
a, summary { color: #0059a0; cursor: pointer; }
summary { margin: 0.6em 0; }
nav { display: flex; flex-wrap: wrap; gap: 0.2em 1em; }
.box { border-left: 6px solid #0059a0; background: #eef4fa; padding: 0.3em 1em; margin: 1em 0; }
.box h2, .box h3 { border: 0; margin: 0.5em 0; }
.box ul { padding-left: 1.2em; }
.box.warning { border-color: #b3261e; background: #fdeeec; }
figure { margin: 1em 0; }
.apcinv { overflow-x: auto; }
img { display: block; max-width: 100%; }
pre { background: #f5f5f5; padding: 1em; font-size: 13px; white-space: pre-wrap; }
table { border-collapse: collapse; border-block: 2px solid; margin: 0.3em 0 1em; font-size: 15px;
        font-variant-numeric: tabular-nums; }
td, th { overflow-wrap: normal; }
caption, .caption { text-align: left; font-weight: 600; padding-bottom: 0.3em; }
.caption { margin: 1.2em 0 0; }
thead { border-bottom: 1px solid; }
.note, figcaption { font-size: 14px; margin: 0.3em 0; }
.note.warning { color: #8c1d18; font-weight: 600; }
.hint { display: none; font-size: 14px; }
@media (max-width: 40rem) {
  body { margin: 1rem auto; padding: 0 0.7rem; }
  table { font-size: 13px; }
  td, th { padding-inline: 0.3em !important; }
  .hint { display: block; }
}
"""


def paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{escape(text)}</p>' if kind else f"<p>{escape(text)}</p>"


def heading(text: str) -> str:
    return f"<h3>{escape(text)}</h3>"


def items(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def box(title: str, html: str, kind: str = "") -> str:
    return f'<section class="{f"box {kind}".strip()}">{heading(title)}{html}</section>'


def folded(label: str, html: str) -> str:
    return f"<details><summary>{escape(label)}</summary>{html}</details>"


def table(content: Content) -> str:
    """The caption and notes stand outside the panels, so that they wrap while those scroll."""
    parts = [paragraph(content.caption, "caption")] if content.caption else []
    parts += [to_html(Content("", [panel])) for panel in content.panels]
    for note in map(Note, content.notes):
        kind = "note warning" if note.weight == Weight.WARNING else "note"
        parts.append(paragraph(note.for_command_line(), kind))
    return "\n".join(parts)


def figure(drawn: "Figure", caption: str) -> str:
    buffer = io.BytesIO()
    drawn.savefig(buffer, format="png", dpi=150)
    data, width = base64.b64encode(buffer.getvalue()).decode(), round(110 * drawn.get_figwidth())
    return (
        f'<figure><img src="data:image/png;base64,{data}" width="{width}" '
        f'alt="{escape(caption)}"><figcaption>{escape(caption)}</figcaption></figure>'
    )

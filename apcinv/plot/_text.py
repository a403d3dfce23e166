"""Make words safe to draw, and fit them into a given length."""

import textwrap

_LETTER = 0.58 / 72  # inches, for each point of a font's size


def text(words: object) -> str:
    """Keep a user's dollar signs from being read as mathematics."""
    return str(words).replace("$", r"\$")


def inches_of(letters: int, size: float) -> float:
    return letters * size * _LETTER


def wrapped(words: str, inches: float, size: float, most: int | None = None) -> str:
    """Lines that fit. A label, which has `most` lines, gets them of about one length."""
    letters = max(int(inches / inches_of(1, size)), 8)
    return text(
        "\n".join(line for part in words.split("\n") for line in _lines(part, letters, most))
    )


def _lines(words: str, letters: int, most: int | None) -> list[str]:
    lines = textwrap.wrap(words, letters, break_on_hyphens=False)
    if most and len(lines) > most:
        return [*lines[: most - 1], "…" + words[1 - letters :]]  # the end may tell names apart
    if most and len(lines) > 1:
        for fewer in range(max(len(words) // len(lines), *map(len, words.split())), letters):
            if len(even := textwrap.wrap(words, fewer, break_on_hyphens=False)) == len(lines):
                return even
    return lines

"""Read `panels=`, which names kinds of panel or samples."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from apcinv.errors import APCError
from apcinv.samples.split import sample_title


def as_list(given: Any) -> list[Any]:
    """One name, or several."""
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def choose_panels(panels: str | Sequence[str] | None, known: Sequence[str]) -> list[str]:
    """The names in `panels=`, in the user's order. None is all of them."""
    if panels is None:
        return list(known)
    chosen = as_list(panels)
    advice = f"Choose from {', '.join(map(repr, known))}."
    if not chosen:
        raise APCError(f"panels= is empty. {advice}")
    for place, name in enumerate(chosen):
        if not isinstance(name, str) or name not in known:
            raise APCError(f"This figure has no panel {name!r}. {advice}")
        if name in chosen[:place]:
            raise APCError(f"panels= names {name!r} twice. Name each panel once.")
    return [str(name) for name in chosen]


def choose_samples(panels: Any, titles: Sequence[str]) -> list[int]:
    """The places of the samples named. A name may be as in the data: a number, or a tuple."""
    if panels is None:
        return list(range(len(titles)))
    if list(titles) == [""]:
        raise APCError("panels= chooses samples here, and this model has none. Leave it out.")
    names = [sample_title(name) for name in as_list(panels)]
    return [titles.index(title) for title in choose_panels(names, titles)]

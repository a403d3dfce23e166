"""Remember where respondents stood within their groups, and compare that between samples.

A group stands at its middle. If one sample's waves come early in the groups and another's late,
their cohorts are shifted against each other, and a common curve looks like a difference.
"""

import json
from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Floats, Ints
from apcinv.notes import Note, aside, remedy, warning

_MOST_LEVELS = 300  # a column with more is taken for a measurement
_BEYOND_CHANCE = 12.0  # where this many rows are expected, none occur with probability 6e-6
_NOUNS = {"age": "ages", "period": "waves"}


def record_places(
    others: pd.DataFrame, scale: str, labels: pd.Series, groups: Ints, offsets: Ints
) -> list[str]:
    """For each column whose levels stand at different places, its counts by group and offset.

    The records are JSON, since pandas copies a frame's `attrs` at every step and may save them.
    """
    records, shape = [], (len(labels), int(offsets.max()) + 1)
    cells = np.ravel_multi_index((groups, offsets), shape)
    for name, column in others.items():
        try:
            codes, levels = pd.factorize(column)
        except TypeError:  # lists and the like name no samples
            continue
        if not 1 < len(levels) <= _MOST_LEVELS:
            continue
        size = shape[0] * shape[1]
        counts = np.bincount((codes * size + cells)[codes >= 0], minlength=len(levels) * size)
        counts = counts.reshape(len(levels), *shape)
        if _first_apart(counts):
            record = {"scale": scale, "column": str(name), "counts": counts.tolist()}
            record |= {"levels": [*map(str, levels)], "groups": [*map(str, labels)]}
            records.append(json.dumps(record))
    return records


def misplacement_notes(
    frame: pd.DataFrame,
    times: Mapping[str, Hashable],
    columns: Sequence[Hashable],
    codes: Ints,
    titles: Sequence[str],
) -> list[Note]:
    """Warn if `regroup` hid that the samples, split by `columns`, stand at different places."""
    found: dict[str, tuple[int, int]] = {}
    for record in map(json.loads, frame.attrs.get("places", ()) if columns else ()):
        scale = record["scale"]
        if scale in times and scale not in found:
            counts = _by_sample(record, frame, frame[times[scale]], columns, codes)
            if counts is not None and (pair := _first_apart(counts)):
                found[scale] = pair
    return [
        warning(
            f"The {_NOUNS[scale]} of {titles[first]} and {titles[second]} fall at different places "
            f"within the {scale} groups. That makes a shared effect look like a difference, so "
            "tests of how the samples differ reject too often."
            + aside(f" Leave the {scale}s ungrouped, and use ")
            + remedy("smooth", True, command="--smooth")
            + aside("."),
            code="misplaced_in_groups",
        )
        for scale, (first, second) in found.items()
    ]


def _by_sample(
    record: dict[str, Any],
    frame: pd.DataFrame,
    time: pd.Series,
    columns: Sequence[Hashable],
    codes: Ints,
) -> Floats | None:
    """A record's counts for the samples and groups in use, if its column bears on the samples."""
    groups = _positions(time, record["groups"])
    if groups.min() < 0 and time.nunique() > len(record["groups"]):
        return None  # the exact times were put back
    names = [name for name in frame.columns if str(name) == record["column"]]
    for name in names or columns:  # it may have been renamed
        levels = _positions(frame[name], record["levels"])
        if levels.min() < 0:
            continue
        counts = np.array(record["counts"], dtype=float)
        if not names and (np.bincount(levels, minlength=len(counts)) > counts.sum((1, 2))).any():
            continue  # another column with the same codes
        used = np.zeros((codes.max() + 1, *counts.shape[:2]), dtype=bool)
        used[codes, levels, groups if groups.min() >= 0 else slice(None)] = True
        if name in columns or used.any(axis=2).sum(axis=0).max() == 1:
            return np.einsum("slg,lgo->sgo", used, counts)
    return None


def _positions(column: pd.Series, known: list[str]) -> Ints:
    codes, values = pd.factorize(column, use_na_sentinel=False)
    places = {text: place for place, text in enumerate(known)}
    return np.array([places.get(str(value), -1) for value in values])[codes]


def _first_apart(counts: Floats) -> tuple[int, int] | None:
    """Two samples that stand at different places, from counts by sample, group and offset."""
    # Samples that occupy the same places need no comparing.
    _, distinct = np.unique(counts.reshape(len(counts), -1) > 0, axis=0, return_index=True)
    for first, second in combinations(sorted(distinct.tolist()), 2):
        pair = counts[[first, second]]
        is_shared = pair.any(axis=2).all(axis=0)
        # Groups that only one of the two has count as one more group.
        rest = pair[:, ~is_shared].sum(axis=1, keepdims=True)
        pair = np.concatenate([pair[:, is_shared], rest], axis=1)
        totals = pair.sum(axis=2, keepdims=True)
        expected = totals * pair.sum(axis=0) / np.maximum(totals.sum(axis=0), 1)
        if (expected * (pair == 0) * (expected > 3)).sum(axis=2).max() > _BEYOND_CHANCE:
            return first, second
    return None

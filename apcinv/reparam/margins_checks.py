"""Refuse a margin, or qualify it, where it rests on the model's form and not on the data."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from apcinv.core.designs import COHORT
from apcinv.errors import NotIdentifiedError, listing, warn
from apcinv.notes import Note, aside, warning
from apcinv.reparam.margins_columns import SAMPLE, place_name
from apcinv.reparam.margins_rows import MarginRows, Setting, is_inside
from apcinv.rows.formula import names_in


def withheld(population: MarginRows, name: Hashable) -> str:
    """Why a column cannot be set by itself, if the time effects or the samples carry its effect."""
    function = population.dependence.functions.get(name)
    if function is None:
        return ""
    covariates: Any = population.observations.covariates
    is_absorbed = any(
        index - 1 in covariates.absorbed
        for term, indices in covariates.spec.term_indices.items()
        for index in indices
        if index and any(name in names_in(factor, False) for factor in term.factors)
    )
    is_the_time = function.polynomial is not None and function.polynomial.degree() == 1
    if not (is_absorbed or is_the_time or function.parents == (SAMPLE,)):
        return ""
    return (
        f"{name!r} is a function of {function.source}, and no margin that changes it alone is "
        f"identified. Compare by {function.source} instead, and it will move too."
    )


def check_set(population: MarginRows, names: Iterable[Hashable]) -> list[Note]:
    """Warn of columns that are given values, although a time scale determines them."""
    notes = []
    for name in names:
        if reason := withheld(population, name):
            raise NotIdentifiedError(reason)
        function = population.dependence.functions.get(name)
        if function is not None and len(function.parents) == 1:
            scale = function.source
            text = (
                f"{name!r} is a function of {scale}, so no data show it changing while {scale} "
                "stays fixed. Its margins are identified only by the form that the model gives "
                f"{scale}, and leave out any trend in {scale} that the time effects have taken up."
            )
            text += aside(f" A margin by {scale} needs no such assumption.")
            notes.append(warning(text, code="margin_by_assumption"))
            warn(notes[-1])
    return notes


def check_movement(population: MarginRows, setting: Setting) -> list[Note]:
    """Say which columns move with the times or the sample, and which should but cannot."""
    moved, dependence = population.moved(setting), population.dependence
    if product := dependence.product(moved):
        name, part, other = product
        raise NotIdentifiedError(
            f"{name!r} is a function of {place_name(part)} and {other!r} together, so it cannot "
            f"stay as it is while {place_name(part)} moves. Write it in the formula in terms of "
            "those two, as an interaction or inside I()."
        )
    notes = [
        Note(f"{name} is a function of {function.source}, and moves with it.")
        for name, function in dependence.functions.items()
        if name not in setting.columns and moved & {*function.parents}
    ]
    for name, part in dependence.nearly(moved):
        if name not in [*setting.columns, *population.axes]:
            scale = place_name(part)
            text = (
                f"{name!r} is nearly a function of {scale}, but keeps its value when {scale} "
                "moves, so these margins average over rows unlike any in the data."
            )
            text += aside(f" Compute it from the model's own {scale}, and it will move too.")
            notes.append(warning(text, code="column_left_behind"))
            warn(notes[-1])
    return notes


def check_range(population: MarginRows, settings: Sequence[Setting]) -> list[Note]:
    """Warn of values, given or implied by a cohort, that lie outside those in the data."""
    grid = population.fit.space.grid
    outside: dict[str, None] = {}
    for setting in settings:
        for name, value in setting.columns.items():
            column = population.inputs[name]
            if column.dtype.kind in "iuf":
                number = pd.to_numeric(value, errors="coerce")
                if number < column.min() or number > column.max():
                    outside[f"{name} = {value}"] = None
        if COHORT in setting.times:
            cells = population.cells(setting.times)[0]
            for scale, times in zip(grid.scales[:COHORT], cells, strict=False):
                if not np.all(is_inside(scale.times, times)):
                    outside[f"{scale.name} = {times[0]:g}"] = None
    if not outside:
        return []
    text = f"No row reaches {listing(list(outside))}, so a margin there is an extrapolation."
    note = warning(text, code="margin_extrapolated")
    warn(note)
    return [note]

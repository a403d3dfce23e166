"""Check the persons of a panel."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Ints
from apcinv.errors import DataError, counted, listing
from apcinv.inference.persons import Persons
from apcinv.notes import Note, column_named, remedy


def read_persons(column: pd.Series) -> Persons:
    codes, names = pd.factorize(column)
    if len(names) in (1, len(codes)):
        found = "one value" if len(names) == 1 else "no value twice"
        raise DataError(
            column_named(column.name)
            + f" has {found}, but a panel has several persons who are seen "
            "more than once. Name the column of persons, or leave out " + remedy("person") + "."
        )
    return Persons(codes, len(names))


def refuse_movers(column: pd.Series, persons: Persons, groups: Ints, kind: str, fix: str) -> None:
    """Each person must stay in one of the groups."""
    own = np.empty(persons.count, dtype=groups.dtype)
    own[persons.codes] = groups
    if (moves := own[persons.codes] != groups).any():
        names = column[moves].unique()
        raise DataError(
            column_named(column.name)
            + f" has {counted(len(names), 'person')} in more than one {kind}: "
            f"{listing(names)}. " + fix
        )


def panel_notes(name: Hashable, persons: Persons, panel: str) -> list[Note]:
    sizes = np.bincount(persons.codes)
    each = " to ".join(map(str, sorted({sizes.min(), sizes.max()}))) + " rows each"
    notes = [f"The panel has {counted(persons.count, 'person')} in {name!r}, with {each}."]
    if panel == "random":
        notes.append(
            "Random effects assume that a person's level is unrelated to the covariates and to "
            "when the person is seen."
        )
    else:
        notes.append(
            "Fixed effects give each person a level, which absorbs all that never changes within "
            "a person: the overall level, the cohort slope and double differences, and constant "
            "covariates. The one slope left is that of age within a cohort, which is the age "
            "trend plus the period trend."
        )
        if once := np.count_nonzero(sizes == 1):
            notes.append(f"Nothing is learnt from the {counted(once, 'person')} seen only once.")
    return list(map(Note, notes))

"""Read and check the events, exposures and weights."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Floats
from apcinv.data.columns import refuse_rows, to_numbers
from apcinv.errors import APCError, DataError, counted, listing, warn
from apcinv.inference.families import Family
from apcinv.notes import Note, aside, column_named, remedy, warning
from apcinv.rows.roles import Roles

_ORDERED = " If they are ordered, fit an ordered logit with " + remedy("family", "ordinal") + "."
_MOST_ANSWERS = 50


def read_answers(
    column: pd.Series, roles: Roles, notes: list[str]
) -> tuple[Floats, tuple[str, ...]]:
    """Each row's place among the ordered answers that were given, and their labels."""
    name = column_named(column.name)
    if roles.exposure is not None:
        raise APCError(
            "Ordered answers have no exposure. Leave out " + remedy("exposure") + ". If a row "
            "stands for several people, give their number as " + remedy("weights") + "."
        )
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        used, codes = np.unique(column.cat.codes, return_inverse=True)
        labels = [str(label) for label in column.cat.categories[used]]
        if unused := [label for label in map(str, column.cat.categories) if label not in labels]:
            text = f"No row answers {listing(unused, quote=True)}, which is left out of the scale."
            notes.append(Note(text, code="unused_answers"))
    else:
        given = pd.Series(column.unique().tolist())
        if pd.to_numeric(given, errors="coerce").isna().any():
            raise DataError(
                name + f" has the labels {listing(given, quote=True)}, in no known order. Number "
                "them from lowest to highest, or use pd.Categorical(values, order, ordered=True)."
            )
        numbers = to_numbers(column)
        fix = "Number the answers 1, 2, 3 and so on, or use " + remedy("family", "gaussian") + "."
        refuse_rows(column, numbers % 1 != 0, "is not a whole number", fix)
        used, codes = np.unique(numbers, return_inverse=True)
        labels = [str(int(number)) for number in used]
    if len(column) and not 3 <= len(labels) <= _MOST_ANSWERS:
        raise DataError(
            name + f" has {counted(len(labels), 'distinct answer')}, and an ordered logit takes "
            f"from 3 to {_MOST_ANSWERS}. Use "
            + remedy("family", "binomial" if len(labels) < 3 else "gaussian")
            + "."
        )
    notes.append(Note(f"The answers rise in the order {', '.join(labels)}.", code="answer_order"))
    return codes.astype(float), tuple(labels)


def read_events(column: pd.Series, roles: Roles, family: Family, notes: list[str]) -> Floats:
    """A binomial response may be any two labels or codes; the second is the event."""
    if not family.link.has_odds or roles.exposure is not None or column.nunique() != 2:
        if column.dtype.kind == "O" and len(column):
            labels = pd.Series(column.unique().tolist())
            if pd.to_numeric(labels, errors="coerce").isna().all():
                raise DataError(
                    column_named(column.name)
                    + f" has the labels {listing(labels, quote=True)}. Give "
                    "them scores, or count one outcome with "
                    + remedy("family", "binomial")
                    + " and "
                    + remedy("event", python="a column of 0 and 1", command="--event LABEL")
                    + "."
                    + (_ORDERED if len(labels) > 2 else "")
                )
        events = to_numbers(column)
        if (
            family.counts_events
            and roles.exposure is None
            and column.nunique() == 2
            and np.isin(events, (0, 1)).all()
        ):
            note = warning(
                column_named(column.name)
                + " has only 0 and 1, and is fitted as Poisson counts."
                + aside(" For a yes or no outcome, pass " + remedy("family", "binomial") + "."),
                code="binary_as_counts",
            )
            warn(note)
            notes.append(note)
        return events
    codes, levels = pd.factorize(column, sort=True)
    numbers = pd.to_numeric(pd.Series(levels.tolist()), errors="coerce").to_numpy(dtype=float)
    if ((numbers >= 0) & (numbers <= 1)).all():  # no order of categories can swap 0 and 1
        return numbers[codes]
    event = int(not numbers[0] > numbers[1])
    text = f"The event is {column.name} = {levels[event]}, as against {levels[1 - event]}."
    notes.append(Note(text, code="event_label"))
    return 1.0 * (codes == event)


def read_weights(frame: pd.DataFrame, roles: Roles) -> Floats:
    weights = np.ones(len(frame))
    for name, is_relative in [(roles.weights, False), (roles.survey_weights, True)]:
        if name is not None and len(frame):
            values = to_numbers(frame[name])
            refuse_rows(frame[name], values <= 0, "is not positive", "Remove those rows.")
            weights *= values / values.mean() if is_relative else values
    return weights


def check_values(
    columns: Mapping[Hashable, pd.Series],
    roles: Roles,
    family: Family,
    events: Floats,
    exposure: Floats,
) -> None:
    response = columns[roles.response]
    if roles.exposure == roles.response:
        raise APCError(column_named(roles.response) + " is both response and exposure. Name two.")
    if roles.exposure is not None:
        column = columns[roles.exposure]
        refuse_rows(column, exposure < 0, "is negative", "Correct or remove those rows.")
        refuse_rows(
            response,
            (exposure == 0) & (events != 0),
            f"has events but no exposure in {roles.exposure!r}",
            "Correct the exposure, or remove those rows.",
        )
    if not family.may_be_negative:
        refuse_rows(response, events < 0, "is negative", "Correct or remove those rows.")
    if family.takes_logs:
        refuse_rows(
            response,
            (events == 0) & (exposure > 0),
            "is zero, which has no logarithm,",
            "Use "
            + remedy("family", "quasipoisson")
            + ", or merge sparse groups, or leave those rows out.",
        )
    if family.has_trials:
        refuse_rows(
            response,
            events > exposure,
            "has more events than trials",
            "Give the number of trials as "
            + remedy("exposure")
            + ", or use "
            + remedy("family", "poisson")
            + ".",
        )

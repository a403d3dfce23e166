"""Check a user's DataFrame and turn it into arrays."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from apcinv._typing import Bools, Floats
from apcinv.core.grid import Grid, read_grid
from apcinv.data.columns import check_frame, get_column, refuse_rows, to_numbers
from apcinv.data.dtypes import is_missing, plain
from apcinv.data.labels import SCALES
from apcinv.data.names import role_of
from apcinv.errors import APCError, DataError, check_choice, counted, listing, warn
from apcinv.inference.families import FAMILIES, Family, Response
from apcinv.inference.persons import Persons
from apcinv.notes import Note, joined, remedy, warning
from apcinv.reading.account import is_survey
from apcinv.rows.covariates import Covariates, build_covariates, computed_response
from apcinv.rows.factors import Inputs
from apcinv.rows.formula import Formula
from apcinv.rows.outside import align_outside
from apcinv.rows.panel import panel_notes, read_persons, refuse_movers
from apcinv.rows.survey import Survey, outside_domain, read_survey
from apcinv.samples.split import Samples, split_samples


@dataclass(frozen=True)
class Roles:
    """Which column is what. `times` maps two or three of the scales to their columns."""

    response: Hashable
    times: Mapping[str, Hashable]
    exposure: Hashable | None = None
    weights: Hashable | None = None
    samples: tuple[Hashable, ...] = ()
    survey_weights: Hashable | None = None
    cluster: Hashable | None = None
    strata: Hashable | None = None
    formula: Formula | None = None
    person: Hashable | None = None
    panel: str | None = None  # 'fixed' or 'random', if there are persons

    def on_rows(self, rows: Bools) -> "Roles":
        return replace(self, formula=self.formula and self.formula.on_rows(rows))

    def named(self) -> list[tuple[str, Hashable]]:
        roles = "exposure", "weights", "survey_weights", "cluster", "strata", "person"
        optional = {role: getattr(self, role) for role in roles}
        return [
            ("response", self.response),
            *self.times.items(),
            *((role, name) for role, name in optional.items() if name is not None),
            *(("sample", name) for name in self.samples),
        ]


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows in use. `frame` is a private copy of them; `events` is the raw response."""

    frame: pd.DataFrame
    roles: Roles
    grid: Grid
    samples: Samples
    events: Floats
    response: Response
    notes: tuple[Note, ...]
    pooled: tuple[Hashable, ...]  # columns whose strata share cells without being samples
    survey: Survey
    covariates: Covariates | None = None
    persons: Persons | None = None

    @property
    def case_weights(self) -> Floats:
        """The events of each row; where the response is a measurement, one a row."""
        is_measurement = self.response.family.name == "gaussian" and (
            self.roles.exposure is None or self.events.min() < 0
        )
        weights = np.ones(len(self.events)) if is_measurement else self.events
        return weights if self.roles.survey_weights is None else weights * self.response.weights


def time_columns(data: pd.DataFrame, named: Mapping[str, Hashable | None]) -> dict[str, Hashable]:
    """Use the columns named; if fewer than two are, add those called age, period and cohort."""
    check_frame(data)
    times = {scale: name for scale, name in named.items() if name is not None}
    if len(times) < 2:
        usual = {s: s for s in SCALES if s in data.columns and s not in times.values()}
        times = usual | times
    if len(times) < 2:
        lacking = " or ".join(repr(scale) for scale in SCALES if scale not in times)
        raise DataError(
            f"Two of age, period and cohort are needed, but there is no column {lacking}. "
            f"The columns are {listing(data.columns, limit=30, quote=True)}. "
            "Name them, as in " + remedy("period", "year") + "."
        )
    if len(set(times.values())) < len(times):
        raise DataError(f"One column is named for two time scales: {times}. Name one for each.")
    return times


def sample_columns(sample: Hashable | Sequence[Hashable] | None) -> tuple[Hashable, ...]:
    if sample is None:
        return ()
    return tuple(sample) if isinstance(sample, list | tuple) else (sample,)


def observe(
    data: pd.DataFrame,
    roles: Roles,
    family_name: str,
    missing: str,
    smooth: frozenset[str] = frozenset(),
    survey: Survey | None = None,
    *,
    any_ages: bool = False,
) -> Observations:
    """Give the `survey` of these rows if they are part of a larger one."""
    check_choice("family", family_name, FAMILIES)
    check_choice("missing", missing, ("raise", "drop"))
    family = FAMILIES[family_name]
    check_frame(data)
    # From pandas 3 on, a shallow copy is safe from the caller's later changes.
    frame = data.copy(deep=int(pd.__version__.split(".")[0]) < 3)
    survey = survey or read_survey(frame, roles.cluster, roles.strata)
    frame, roles, survey, notes, columns = _complete_rows(frame, roles, survey, missing)

    events = _events(columns[roles.response], roles, family, notes)
    exposure = (
        np.ones(len(frame)) if roles.exposure is None else to_numbers(columns[roles.exposure])
    )
    weights = _weights(frame, roles)
    _check_values(columns, roles, family, events, exposure)
    if not exposure.all():
        used = exposure > 0
        notes.append(
            f"Left out {counted(np.count_nonzero(~used), 'row')} with no exposure and no events: "
            f"{listing(frame.index[~used])}."
        )
        frame, events, exposure, weights = frame[used], events[used], exposure[used], weights[used]
        roles, survey = roles.on_rows(used), survey.on_rows(used)
        columns = {name: column[used] for name, column in columns.items()}
    if len(frame) == 0:
        raise DataError("No rows are left. " + joined(notes) + " Check the columns named.")
    if not family.is_normal and not events.any():
        raise DataError(f"Column {roles.response!r} has no events at all. Check the response.")

    times = {scale: columns[name] for scale, name in roles.times.items()}
    grid = read_grid(times, frame.index, smooth, any_ages=any_ages)
    samples = split_samples([columns[name] for name in roles.samples], len(frame))
    response = Response(family, family.modelled(events, exposure), exposure, weights)
    covariates = build_covariates(roles.formula, frame) if roles.formula else None
    persons = None
    if roles.panel is not None:
        persons = _persons(frame[roles.person], roles, grid, samples, survey)
        notes += panel_notes(roles.person, persons, roles.panel)
    pooled = () if covariates or persons else _pooled_strata(frame, roles, grid, samples)
    for name in pooled:
        values = listing(frame[name].unique(), limit=4, quote=True)
        note = f"Rows for each {name} ({values}) are pooled, with one rate a cell."
        if role_of(name) != "sex":
            note = warning(note)
            warn(note + " Pass " + remedy("sample", name) + ", or keep one of them.")
        notes.append(note)
    said = tuple(map(Note, [*notes, *survey.notes(), *grid.notes]))
    return Observations(
        frame, roles, grid, samples, events, response, said, pooled, survey, covariates, persons
    )


_ORDERED = (
    " If they are ordered, fit an ordered logit: statsmodels' OrderedModel takes "
    "apc(age, period) in its formula, and the views take its result."
)


def _persons(
    column: pd.Series, roles: Roles, grid: Grid, samples: Samples, survey: Survey
) -> Persons:
    persons = read_persons(column)
    fix = "Give different persons different ids, and split by what does not change."
    refuse_movers(column, persons, samples.codes, "sample", fix)
    if survey.clusters is not None:
        fix = "Give each person one, such as the first, or use " + remedy("cluster", roles.person)
        refuse_movers(column, persons, survey.clusters, "cluster or stratum", fix + ".")
    if roles.panel == "fixed":
        fix = (
            "Fixed effects would take cohort effects from these slips alone. Name the year of "
            "birth as " + remedy("cohort") + " beside the period, and leave the age column out."
        )
        refuse_movers(column, persons, grid.index[2], "cohort", fix)
    return persons


def _events(column: pd.Series, roles: Roles, family: Family, notes: list[str]) -> Floats:
    """A binomial response may be any two labels or codes; the second is the event."""
    if family.link != "logit" or roles.exposure is not None or column.nunique() != 2:
        if column.dtype.kind == "O" and len(column):
            labels = pd.Series(column.unique().tolist())
            if pd.to_numeric(labels, errors="coerce").isna().all():
                raise DataError(
                    f"Column {column.name!r} has the labels {listing(labels, quote=True)}. Give "
                    "them scores, or count one outcome with "
                    + remedy("family", "binomial")
                    + " and "
                    + remedy("event", python="a column of 0 and 1", command="--event LABEL")
                    + "."
                    + (len(labels) > 2) * _ORDERED
                )
        events = to_numbers(column)
        if (
            "poisson" in family.name
            and roles.exposure is None
            and column.nunique() == 2
            and np.isin(events, (0, 1)).all()
        ):
            note = warning(
                f"Column {column.name!r} has only 0 and 1, and is fitted as Poisson counts. For "
                "a yes or no outcome, pass " + remedy("family", "binomial") + "."
            )
            warn(note)
            notes.append(note)
        return events
    codes, levels = pd.factorize(column, sort=True)
    numbers = pd.to_numeric(pd.Series(levels.tolist()), errors="coerce").to_numpy(dtype=float)
    if ((numbers >= 0) & (numbers <= 1)).all():  # no order of categories can swap 0 and 1
        return numbers[codes]
    event = int(not numbers[0] > numbers[1])
    notes.append(f"The event is {column.name} = {levels[event]}, as against {levels[1 - event]}.")
    return 1.0 * (codes == event)


def _weights(frame: pd.DataFrame, roles: Roles) -> Floats:
    weights = np.ones(len(frame))
    for name, is_relative in [(roles.weights, False), (roles.survey_weights, True)]:
        if name is not None and len(frame):
            values = to_numbers(frame[name])
            refuse_rows(frame[name], values <= 0, "is not positive", "Remove those rows.")
            weights *= values / values.mean() if is_relative else values
    return weights


def _pooled_strata(
    frame: pd.DataFrame, roles: Roles, grid: Grid, samples: Samples
) -> tuple[Hashable, ...]:
    """Unused labels that split a table's cells into one row each, as cause or place would."""
    if roles.exposure is None and role_of(roles.response) != "cases":
        return ()
    if grid.cells.shape[1] == len(frame):
        return ()
    ages, periods, _ = map(len, grid.scales)
    cell = (samples.codes * ages + grid.index[0]) * periods + grid.index[1]
    n_cells = count = len(pd.unique(cell))
    if n_cells == len(frame):
        return ()
    found, used = [], [name for _, name in roles.named()]
    unused = [(name, column) for name, column in frame.items() if name not in used]
    for name, column in unused:
        if not isinstance(column.iloc[0], Hashable):
            continue
        codes, levels = pd.factorize(column, use_na_sentinel=False)
        if (
            len(levels)
            <= (8 if plain(column).dtype.kind not in "iuf" else 2) * len(frame) / n_cells
        ):
            cell = pd.factorize(cell * len(levels) + codes)[0]
            found += [name] if cell.max() + 1 > count else []
            count = cell.max() + 1
    return tuple(found) if count == len(frame) else ()


def _complete_rows(
    frame: pd.DataFrame, roles: Roles, survey: Survey, missing: str
) -> tuple[pd.DataFrame, Roles, Survey, list[str], dict[Hashable, pd.Series]]:
    """Keep the domain's rows. Drop or refuse those that lack a value, as given or transformed."""
    notes: list[str] = []
    # `read` leaves out a table's rows that lack these. It keeps a survey's, only for the design.
    reported = [*roles.times.values()] * is_survey(frame)
    if reported and "cases" in frame.attrs.get("renamed", {}).values():
        reported.append(roles.response)

    def keep(rows: Bools) -> None:
        nonlocal frame, roles, survey
        if np.count_nonzero(rows) < len(rows):
            frame, roles, survey = frame[rows], roles.on_rows(rows), survey.on_rows(rows)

    def require(columns: list[pd.Series]) -> None:
        complete = np.ones(len(frame), dtype=bool)
        for column in columns:
            absent = is_missing(column) & complete
            if not np.count_nonzero(absent):
                continue
            if missing == "raise" and column.name not in reported:
                fix = "Fill them in, or pass " + remedy("missing", "drop") + "."
                refuse_rows(column, absent, "is missing", fix)
            else:
                notes.append(
                    warning(
                        f"Dropped {counted(np.count_nonzero(absent), 'row')} where {column.name!r} "
                        f"is missing: {listing(column.index[absent])}."
                    )
                )
            complete &= ~absent
        keep(complete)

    if roles.formula:
        roles = replace(roles, formula=align_outside(roles.formula, frame))
    is_outside = outside_domain(frame, roles.survey_weights)
    keep(~is_outside)  # before anything reads their values
    covariates = []
    if formula := roles.formula:
        if formula.is_computed:
            frame = frame.assign(**{formula.response: computed_response(formula, frame).to_numpy()})
        covariates = [get_column(frame, name, "covariate") for name in formula.columns(frame)]
        covariates += [v.rename(n) for n, v in formula.outside.items() if isinstance(v, pd.Series)]
    whole, columns = frame, {name: get_column(frame, name, role) for role, name in roles.named()}
    require([*columns.values(), *covariates])
    if roles.formula and roles.formula.is_transformed and len(frame):
        made = Inputs.of(roles.formula, frame).factors.values()
        require(
            [pd.Series(np.where(f.is_missing, np.nan, 0), frame.index, name=f.name) for f in made]
        )
    if notes:
        warn(joined(notes))
    if n_outside := np.count_nonzero(is_outside):
        notes.append(
            f"The domain leaves out {counted(n_outside, 'row')} where "
            f"{roles.survey_weights!r} is zero. Design-based errors allow for the whole design."
        )
    # Fetching a column from pandas costs more than checking it, so each is fetched once.
    columns = columns if frame is whole else {name: frame[name] for name in columns}
    return frame, roles, survey, notes, columns


def _check_values(
    columns: Mapping[Hashable, pd.Series],
    roles: Roles,
    family: Family,
    events: Floats,
    exposure: Floats,
) -> None:
    response = columns[roles.response]
    if roles.exposure == roles.response:
        raise APCError(f"Column {roles.response!r} is both response and exposure. Name two.")
    if roles.exposure is not None:
        column = columns[roles.exposure]
        refuse_rows(column, exposure < 0, "is negative", "Correct or remove those rows.")
        refuse_rows(
            response,
            (exposure == 0) & (events != 0),
            f"has events but no exposure in {roles.exposure!r}",
            "Correct the exposure, or remove those rows.",
        )
    if family.name != "gaussian":
        refuse_rows(response, events < 0, "is negative", "Correct or remove those rows.")
    if family.name == "lognormal":
        refuse_rows(
            response,
            (events == 0) & (exposure > 0),
            "is zero, which has no logarithm,",
            "Use "
            + remedy("family", "quasipoisson")
            + ", or merge sparse groups, or leave those rows out.",
        )
    if family.name in ("binomial", "quasibinomial"):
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

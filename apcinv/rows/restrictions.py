"""Read the designs that users write, such as 'AC+index' or one for each sample."""

from collections.abc import Callable, Hashable, Mapping
from itertools import product

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Floats
from apcinv.core.designs import COHORT, DESIGNS, PERIOD, ZERO, Design, split_design
from apcinv.core.series import Series
from apcinv.core.space import EffectSpace
from apcinv.data.columns import get_column, refuse_rows, to_numbers
from apcinv.errors import APCError, DataError, NotIdentifiedError, listing
from apcinv.notes import remedy
from apcinv.rows.observations import Observations
from apcinv.samples.own_series import SeriesCoefficients
from apcinv.samples.restriction import Restriction

DesignArgument = str | Mapping[Hashable, str]
_FILL_IN = "Fill in the series, or remove the rows."


def read_restriction(
    observations: Observations,
    space: EffectSpace,
    design: DesignArgument,
    difference: DesignArgument | None,
) -> Restriction:
    restriction = _read_restriction(observations, space, design, difference)
    for name, axis in restriction.differing_series:
        _check_differing(space, restriction, name, axis)
    return restriction


def _check_differing(space: EffectSpace, restriction: Restriction, name: str, axis: int) -> None:
    """Refuse what a series that differs by sample cannot do."""
    common, series, scale = restriction.common, restriction.series[name], space.nodes[axis].name
    if restriction.by_column:
        raise APCError(
            f"The series {name!r} differs by sample, so it cannot go with a design for each sample "
            "column. Give one design for all differences, or make the series a covariate."
        )
    if not (restriction.by_sample or (name, axis) in common.series or axis in common.free):
        raise APCError(
            f"The series {name!r} differs by sample, so it cannot be in the differences alone. "
            f"Add '+{name}' to " + remedy("design") + f", or give that a free {scale} effect."
        )
    n = len(series.columns)
    found = SeriesCoefficients.of(space, restriction, axis, n)
    rows = (found.row(label, own) for label in series.labels(name) for own in np.eye(n))
    if not any(np.nan_to_num(row).any() for row in rows):
        raise NotIdentifiedError(
            f"The series {name!r} has no coefficient of its own: in the {scale} groups that the "
            f"samples have, it is a linear trend, up to the model's other {scale} terms. Only a "
            "series that bends can be tested, and under free differences only where all samples "
            "were observed."
        )


def _read_restriction(
    observations: Observations,
    space: EffectSpace,
    design: DesignArgument,
    difference: DesignArgument | None,
) -> Restriction:
    series: dict[str, Series] = {}
    samples = observations.samples

    def read(text: object, argument: str) -> Design:
        result = _read_design(observations, text, argument, series)
        if not all(space.has_groups(axis) for _, axis in result.series):
            splines = remedy("splines", python="Splines()", command="--knots")
            raise APCError(
                remedy(argument, text)
                + ": a series cannot replace a spline, since it is not nested in it. "
                + (
                    "Leave that scale out of " + splines + "."
                    if space.knots
                    else "These times are too many or too close for a value each, so they are "
                    "smoothed by a spline. Round them into groups, or make the series a covariate."
                )
            )
        space.check_series(result, series)
        if result == ZERO and argument == "design":
            raise APCError(
                remedy("design", "0")
                + " has no parameters. Use it only as "
                + remedy("difference", "0")
                + "."
            )
        return result

    if difference is not None and (len(samples) == 1 or isinstance(design, Mapping)):
        raise APCError(
            remedy("difference", difference)
            + " needs a model with "
            + remedy("sample")
            + ", and one design for the "
            "common part. Leave it out otherwise."
        )
    if isinstance(design, Mapping):
        chosen = {samples.position(name): read(text, "design") for name, text in design.items()}
        if lacking := [title for s, title in enumerate(samples.titles) if s not in chosen]:
            raise APCError(
                remedy("design") + f" gives none for {listing(lacking, quote=True)}. Name each."
            )
        return Restriction(by_sample=tuple(chosen[s] for s in sorted(chosen)), series=series)
    common = read(design, "design")
    if len(samples) == 1:
        return Restriction(common, series=series)
    if isinstance(difference, Mapping):
        by_column = [common] * len(samples.columns)
        for column, text in difference.items():
            place = samples.place(column, "difference")
            by_column[place] = read(text, "difference")
            _require_nested(by_column[place], common, column)
        return Restriction(common, common, series=series, by_column=tuple(by_column))
    other = common if difference is None else read(difference, "difference")
    return Restriction(common, other, series=series)


def _require_nested(design: Design, common: Design, column: Hashable) -> None:
    if not design <= common:
        choices = [name for name, each in DESIGNS.items() if each <= common]
        raise APCError(
            f"The design {design.name} for the differences across {column!r} is not nested in the "
            f"common design {common.name}. Choose from {' '.join(choices)}, or a larger "
            + remedy("design")
            + "."
        )


def _read_design(
    observations: Observations, text: object, argument: str, series: dict[str, Series]
) -> Design:
    base, names = split_design(text, argument)
    if names and (not base.has_plane or len(base.free) == 3):
        raise APCError(
            remedy(argument, text)
            + ": a series replaces an effect, in a design that holds the whole "
            f"linear plane. Write 'AC+{names[0]}' for period or 'AP+{names[0]}' for cohort."
        )
    axes = [axis for axis in (PERIOD, COHORT, 0) if axis not in base.free]
    placed = set()
    for name in names:
        axis, series[name] = _read_any_series(observations, name, axes)
        placed.add((name, axis))
    return Design(base.free, base.trends, base.level, frozenset(placed))


def _read_any_series(observations: Observations, name: str, axes: list[int]) -> tuple[int, Series]:
    column = get_column(observations.frame, name, "series")
    if not _is_categorical(column):
        axis, values = read_series(observations, name, axes)
        return axis, Series(values[..., None])
    refuse_rows(column, column.isna().to_numpy(), "is missing", _FILL_IN)
    codes, found = pd.factorize(column.astype(str))
    axis, by_group = _by_group(observations, name, 1.0 * codes, axes, lambda c: repr(found[int(c)]))
    in_time = by_group.T[~np.isnan(by_group.T)]  # so that the earliest is the reference
    order = pd.unique(in_time).astype(int)
    if column.dtype == "category":
        order = found.get_indexer(column.cat.categories.astype(str))
        order = order[order >= 0]
    if len(order) < 2:
        raise DataError(
            f"The series {name!r} is {found[0]!r} in every row. Give it two categories."
        )
    indicators = np.where(np.isnan(by_group)[..., None], np.nan, by_group[..., None] == order[1:])
    return axis, Series(indicators, tuple(found[order]))


def _is_categorical(column: pd.Series) -> bool:
    """Text that is mostly numbers is a numeric series, perhaps with a slip to report."""
    if column.dtype == "category" and column.cat.categories.dtype.kind in "iuf":
        codes = column.cat.categories.to_numpy(dtype=float)  # as against measurements kept so
        return bool(((codes % 1 == 0) & (codes >= 0) & (codes < 10)).all())
    if column.dtype.kind in "biufmMc":
        return False
    distinct = pd.Series(column.dropna().unique()).astype(object)
    return bool(pd.to_numeric(distinct, errors="coerce").isna().mean() > 0.5)


def read_series(observations: Observations, name: str, axes: list[int]) -> tuple[int, Floats]:
    """Find the scale that a column is a function of, and its value in each group.

    If it is one only within samples, the values have a row for each, with NaN in unseen groups.
    """
    column = get_column(observations.frame, name, "series")
    values = to_numbers(column)
    refuse_rows(column, np.isnan(values), "is missing", _FILL_IN)
    return _by_group(observations, name, values, axes, "{:g}".format)


def _by_group(
    observations: Observations,
    name: str,
    values: Floats,
    axes: list[int],
    show: Callable[[float], str],
) -> tuple[int, Floats]:
    samples, complaints = observations.samples, {}
    for by_sample, axis in product([False, True] if len(samples) > 1 else [False], axes):
        scale, index = observations.grid.scales[axis], observations.grid.index[axis]
        by_group = (
            np.full((len(samples), len(scale)), np.nan) if by_sample else np.zeros(len(scale))
        )
        place = (samples.codes, index) if by_sample else (index,)
        by_group[place] = values
        differs = np.abs(by_group[place] - values) > 1e-9 * np.abs(values).max()
        if not differs.any():
            return axis, by_group
        row = differs.argmax()
        where = f" of {samples.titles[samples.codes[row]]!r}" if by_sample else ""
        complaints[axis] = (
            f"{scale.name} alone: it is both {show(values[row])} and {show(by_group[place][row])} "
            f"in {scale.name} {scale.labels[index[row]]}{where}"
        )
    raise DataError(
        f"The series {name!r} is not a function of {'; nor of '.join(complaints.values())}. "
        "Give it one value a group."
    )

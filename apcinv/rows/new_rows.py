"""Place new rows on a fitted grid and evaluate the predictor there."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from apcinv._utils.arrays import Bools, Floats, Ints
from apcinv.core.designs import Design
from apcinv.core.grid import SIGNS
from apcinv.core.scale import Scale
from apcinv.core.space import EffectSpace
from apcinv.core.spacing import TOLERANCE
from apcinv.data.columns import get_column, refuse_missing, refuse_rows, to_numbers
from apcinv.data.labels import SCALES, format_time, parse_label, read_times
from apcinv.errors import DataError, listing
from apcinv.rows.observations import Observations
from apcinv.samples.restriction import Restriction
from apcinv.samples.split import Samples


def new_times(space: EffectSpace, names: Mapping[str, Hashable], rows: pd.DataFrame) -> Floats:
    """Each new row's age, period and cohort (3 by rows), from any two of them."""
    columns = {axis: names.get(scale, scale) for axis, scale in enumerate(SCALES)}
    in_order = sorted(columns, key=lambda axis: SCALES[axis] not in names)
    given = [axis for axis in in_order if columns[axis] in rows.columns][:2]
    if len(given) < 2:
        raise DataError(
            f"New rows need two of the columns {listing(columns.values(), quote=True)}, but have "
            f"{listing(rows.columns, limit=30, quote=True)}. Add or rename one."
        )
    times = np.zeros((3, len(rows)))
    for axis in given:
        times[axis] = column_times(space, axis, get_column(rows, columns[axis], SCALES[axis]))
    (third,) = set(columns) - set(given)
    times[third] = -SIGNS[third] * (np.array(SIGNS) @ times)
    return times


def column_times(space: EffectSpace, axis: int, column: pd.Series) -> Floats:
    """A fitted group's label gives that group's time. On a spline, a number is taken as it is."""
    scale, is_smooth = space.grid.scales[axis], space.splines[axis] is not None
    refuse_missing(column)
    if is_smooth and column.dtype.kind in "iuf" and not scale.given_labels:
        return to_numbers(column)
    codes, distinct = pd.factorize(column)
    times, labels = np.empty(len(distinct)), scale.given_labels or ()
    for position, value in enumerate(distinct):
        span = parse_label(value)
        if is_smooth and span and not span.width and format_time(span.lower) not in labels:
            times[position] = span.lower
            continue
        group = scale.match(value)
        if group is not None:
            times[position] = scale.times[group]
            continue
        own = read_times(column.iloc[[int(np.argmax(codes == position))]])
        widths = {each[0] for each in (own.widths, scale.widths) if each is not None}
        if len(widths) > 1 and not is_smooth:
            scale.locate(value, str(column.name))  # raises, naming the fitted groups
        times[position] = own.times[0]
    return times[codes]


def predictor_map(
    space: EffectSpace,
    design: Design,
    times: Floats,
    covariates: Floats | None = None,
    series: Mapping[str, tuple[Floats, Floats]] | None = None,
) -> sparse.csr_array:
    """Rows that take the effects vector to the predictor at the given times.

    `series` holds each one's values in the fitted groups and in these rows.
    """
    blocks = []
    for axis, scale in enumerate(space.nodes):
        distinct, codes = np.unique(times[axis], return_inverse=True)
        names = sorted(name for name, on in design.series if on == axis)
        if series and names:
            if not space.splines[axis]:
                refuse_unseen(scale, _off_grid(scale, times[axis]))
            blocks.append(_follow_series(scale, times[axis], [series[name] for name in names]))
            continue
        if spline := space.splines[axis]:
            blocks.append(sparse.csr_array(spline.basis(distinct))[codes])
            continue
        group = scale.find(distinct)
        weights = 1.0 * (group[:, None] == np.arange(len(scale)))
        if (group < 0).any():
            unseen = distinct[group < 0]
            refuse_unseen(
                scale, unseen if axis in design.free or names else _off_grid(scale, unseen)
            )
            weights[group < 0] = scale.trend(unseen) @ np.linalg.pinv(space.trends[axis])
        blocks.append(sparse.csr_array(weights)[codes])
    given = [] if covariates is None else [sparse.csr_array(covariates)]
    # Thresholds have zeros, and so have the covariates if no values are given.
    if zeros := len(space.covariates) - sum(block.shape[1] for block in given):
        blocks.append(sparse.csr_array((times.shape[1], zeros)))
    blocks += given
    return sparse.hstack(blocks, format="csr")


def can_place(space: EffectSpace, restriction: Restriction, times: Floats) -> Bools:
    """The cells at which every sample has all three effects, with any series as fitted."""
    designs = _designs(restriction)
    is_known = np.ones(times.shape[1], dtype=bool)
    for axis, scale in enumerate(space.grid.scales):
        has_series = any(on == axis for design in designs for _, on in design.series)
        is_seen = scale.find(times[axis]) >= 0
        if has_series or (axis in restriction.union.free and not space.splines[axis]):
            is_known &= is_seen
        elif not space.splines[axis]:
            is_known &= is_seen | ~np.isin(times[axis], _off_grid(space.nodes[axis], times[axis]))
    return is_known


def _designs(restriction: Restriction) -> list[Design]:
    parts = restriction.common, restriction.difference
    return [*parts, *restriction.by_sample, *restriction.by_column]


def _follow_series(
    scale: Scale, times: Floats, series: list[tuple[Floats, Floats]]
) -> sparse.csr_array:
    """An effect that is a trend plus some series is known wherever they are.

    A row in which they are not takes its group's effect, which the fit leaves open.
    """
    fitted, new = (np.hstack(side) for side in zip(*series, strict=True))
    is_seen, is_known = (~np.isnan(side).any(axis=1) for side in (fitted, new))
    centre, spread = fitted[is_seen].mean(0), fitted[is_seen].std(0)
    spread = np.where(np.ptp(fitted[is_seen], axis=0) > 0, spread, 1)
    fitted, new = (
        np.column_stack([scale.trend(at[rows]), (side[rows] - centre) / spread])
        for at, side, rows in ((scale.times, fitted, is_seen), (times, new, is_known))
    )
    followed = new @ np.linalg.pinv(fitted, 1e-11)
    if not np.allclose(followed @ fitted, new, atol=1e-6):
        raise DataError(
            f"A sample has too few {scale.name} groups, or too straight a series, to be predicted "
            "at other values of it. Predict that sample where it was observed, with the series as "
            "fitted, or make the series a covariate."
        )
    weights = np.zeros((len(times), len(scale)))
    weights[np.ix_(is_known, is_seen)] = followed
    weights[~is_known, scale.find(times[~is_known])] = 1
    return sparse.csr_array(weights)


def _off_grid(scale: Scale, times: Floats) -> Floats:
    """The times at which even a trend is unknown: between steps, or at a new micro level."""
    position = scale.position(times)
    is_known = np.abs(scale.times[0] + position * (scale.step or 0) - times) < TOLERANCE
    for lag in scale.lags:
        is_known &= np.isin(position % lag, scale.positions % lag)
    return times[~is_known]


def refuse_unseen(scale: Scale, times: Floats) -> None:
    unseen = np.unique(times[scale.find(times) < 0])
    if len(unseen):
        raise DataError(
            f"The fit has no {scale.name} effect at {listing([*map(format_time, unseen)])}: its "
            f"{scale.name} groups run from {scale.extent}. Predict within them, or use "
            "apcinv.forecast."
        )


def new_exposure(observations: Observations, rows: pd.DataFrame) -> Floats:
    """What turns a rate into a prediction: exposure under the Poisson families, else one."""
    name, family = observations.roles.exposure, observations.response.family
    if name is None or not family.link.is_multiplicative or family.is_normal:
        return np.ones(len(rows))
    column = get_column(rows, name, "exposure; set it to 1 for rates")
    exposure = to_numbers(column)
    refuse_rows(column, ~(exposure >= 0), "is negative or missing", "Correct those rows.")
    return exposure


def new_samples(samples: Samples, rows: pd.DataFrame) -> Ints:
    """The position of each new row's sample."""
    codes = samples.of_rows(rows)
    if codes.min() < 0:
        values = tuple(rows[name].iloc[codes.argmin() :].tolist()[0] for name in samples.columns)
        raise DataError(
            f"There is no sample {values if len(values) > 1 else values[0]!r} (row "
            f"{rows.index[codes.argmin()]}). Choose from {listing(samples.titles, quote=True)}."
        )
    return codes


def new_covariates(observations: Observations, rows: pd.DataFrame, times: Floats) -> Floats | None:
    """Rows count as fitted ones if they have the index and the times of those."""
    if observations.covariates is None:
        return None
    index, grid = observations.frame.index, observations.grid
    fitted = np.arange(len(index)) if index.equals(rows.index) else None
    if fitted is None and index.is_unique and index.nlevels == rows.index.nlevels:
        fitted = index.get_indexer(rows.index)
    if fitted is not None and not (
        fitted.min() >= 0 and np.allclose(grid.times(fitted), times, 0, 2 * TOLERANCE)
    ):
        fitted = None
    return observations.covariates.for_rows(rows, fitted)


def new_series(
    space: EffectSpace, restriction: Restriction, rows: pd.DataFrame, times: Floats, sample: int
) -> dict[str, tuple[Floats, Floats]]:
    """A sample's series in the fitted groups and in its rows. Without a column, it is as fitted."""
    designs = _designs(restriction)
    found = {}
    for name, axis in {pair for design in designs for pair in design.series}:
        series, scale = restriction.series[name], space.grid.scales[axis]
        fitted, levels = series.of_sample(sample), series.levels
        group = scale.find(times[axis])
        if name not in rows.columns:
            if (group < 0).any():
                raise DataError(
                    f"The fit has no {scale.name} {format_time(times[axis, group.argmin()])}. To "
                    f"predict there, give the new rows the column {name!r}."
                )
            found[name] = fitted, fitted[group]
            continue
        column = get_column(rows, name, "series")
        refuse_missing(column, "Fill in the series, or leave the column out.")
        found[name] = fitted, _indicators(column, levels) if levels else to_numbers(column)[:, None]
        if not restriction.by_sample and axis in restriction.union.free:
            changed = (group >= 0) & (
                np.abs(found[name][1] - fitted[group]) > 1e-6 * np.nanmax(np.abs(fitted))
            ).any(axis=1)
            fix = f"This fit also has a free {scale.name} effect, so the series cannot be varied."
            refuse_rows(column, changed, "differs from the fitted series", fix)
    return found


def _indicators(column: pd.Series, levels: tuple[str, ...]) -> Floats:
    codes = pd.Index(levels).get_indexer(column.astype(str))
    fix = f"Choose from {listing(levels, quote=True)}."
    refuse_rows(column, codes < 0, "has a category that was not fitted", fix)
    return 1.0 * (codes[:, None] == np.arange(1, len(levels)))

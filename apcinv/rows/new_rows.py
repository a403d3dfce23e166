"""Place new rows on a fitted grid and evaluate the predictor there."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
from scipy import sparse

from apcinv._typing import Floats, Ints
from apcinv.core.designs import Design
from apcinv.core.grid import SIGNS
from apcinv.core.scale import Scale
from apcinv.core.space import EffectSpace
from apcinv.core.spacing import TOLERANCE
from apcinv.data.columns import get_column, refuse_rows, to_numbers
from apcinv.data.labels import SCALES, format_time, read_times
from apcinv.errors import DataError, listing
from apcinv.inference.solver import Solution
from apcinv.rows.observations import Observations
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
        times[axis] = column_times(space, axis, rows[columns[axis]])
    (third,) = set(columns) - set(given)
    times[third] = -SIGNS[third] * (np.array(SIGNS) @ times)
    return times


def column_times(space: EffectSpace, axis: int, column: pd.Series) -> Floats:
    """What names a fitted group stands where that does; on a spline a number stands as given."""
    scale, is_smooth = space.grid.scales[axis], space.splines[axis] is not None
    refuse_rows(column, column.isna().to_numpy(), "is missing", "Remove those rows.")
    if is_smooth and column.dtype.kind in "iuf":
        return to_numbers(column)
    codes, distinct = pd.factorize(column)
    times = np.empty(len(distinct))
    for position, value in enumerate(distinct):
        group = scale.match(value)
        if group is not None:
            times[position] = scale.times[group]
            continue
        own = read_times(column.iloc[[int(np.argmax(codes == position))]])
        is_other_width = (
            own.widths is not None
            and scale.widths is not None
            and (own.widths[0] != scale.widths[0])
        )
        if is_other_width and not is_smooth:
            scale.locate(value, str(column.name))
        times[position] = own.times[0]
    return times[codes]


def predictor_map(
    space: EffectSpace, design: Design, times: Floats, covariates: Floats | None = None
) -> sparse.csr_array:
    """Rows that take the effects vector to the predictor at the given times."""
    blocks = []
    for axis, scale in enumerate(space.nodes):
        distinct, codes = np.unique(times[axis], return_inverse=True)
        if spline := space.splines[axis]:
            blocks.append(sparse.csr_array(spline.basis(distinct))[codes])
            continue
        group = scale.find(distinct)
        weights = 1.0 * (group[:, None] == np.arange(len(scale)))
        if (group < 0).any():
            weights[group < 0] = _extend_trend(space, design, axis, distinct[group < 0])
        blocks.append(sparse.csr_array(weights)[codes])
    if space.covariates:
        blocks.append(
            sparse.csr_array(
                (times.shape[1], len(space.covariates)) if covariates is None else covariates
            )
        )
    return sparse.hstack(blocks, format="csr")


def _extend_trend(space: EffectSpace, design: Design, axis: int, times: Floats) -> Floats:
    """An effect that the design reduces to a trend is known at any time on the grid."""
    scale = space.nodes[axis]
    position = scale.position(times)
    is_known = np.abs(scale.times[0] + position * (scale.step or 0) - times) < TOLERANCE
    for lag in scale.lags:
        is_known &= np.isin(position % lag, scale.positions % lag)
    if axis in design.free or any(on == axis for _, on in design.series):
        is_known[:] = False
    refuse_unseen(scale, times[~is_known])
    return scale.trend(times) @ np.linalg.pinv(space.trends[axis])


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
    if name is None or family.link != "log" or family.is_normal:
        return np.ones(len(rows))
    column = get_column(rows, name, "exposure; set it to 1 for rates")
    exposure = to_numbers(column)
    refuse_rows(column, ~(exposure >= 0), "is negative or missing", "Correct those rows.")
    return exposure


def new_samples(samples: Samples, rows: pd.DataFrame) -> Ints:
    """The position of each new row's sample."""
    if not samples.columns:
        return np.zeros(len(rows), dtype=int)
    columns = [get_column(rows, name, "sample").tolist() for name in samples.columns]
    names = columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))
    positions = {name: samples.position(name) for name in set(names)}
    return np.array([positions[name] for name in names])


def infinite_predictors(
    space: EffectSpace, design: Design, solution: Solution, position: int, times: Floats
) -> Floats:
    """The infinite predictor of fitted cells, or of whole groups, without events; else NaN."""
    scales, block = space.grid.scales, solution.problem.blocks[position]
    limits = np.full(times.shape[1], np.nan)
    groups = np.stack([scale.find(times[axis]) for axis, scale in enumerate(scales)])
    cell_key = np.array([len(scales[1]) + 1, 1])
    for side in (-np.inf, np.inf):
        is_lost = solution.predictor[block.rows] == side
        lost = block.layout.index[:, is_lost]
        limits[np.isin(cell_key @ groups[:2], cell_key @ lost[:2])] = side
        for axis in (axis for axis in design.free if not space.splines[axis]):
            whole = np.setdiff1d(lost[axis], block.layout.index[axis, ~is_lost])
            limits[np.isin(groups[axis], whole)] = side
    return limits

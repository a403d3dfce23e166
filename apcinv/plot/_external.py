"""An external series, detrended to stand beside an effect (Nielsen 2025, Figure 4)."""

from functools import reduce

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Floats
from apcinv.core.designs import AGE, COHORT, PERIOD
from apcinv.data.columns import get_column, refuse_rows, to_numbers
from apcinv.data.labels import SCALES
from apcinv.errors import APCError, DataError
from apcinv.plot._effect_panels import EffectPanel
from apcinv.plot._series import Trace, drawn_once
from apcinv.presenting.effects import View


def beside_series(known: dict[str, EffectPanel], name: str) -> tuple[dict[str, EffectPanel], str]:
    """The panels of the effect that the series runs along, then its own, and a note on it."""
    view = next(iter(known.values())).view
    axis, by_group = _read(view, name)
    effect, times = SCALES[axis], view.fit.space.grid.scales[axis].times
    if effect not in known or known[effect].is_blank:
        raise APCError(f"This view has no {effect} effect to draw {name!r} beside. Omit series=.")
    traces, has_ends = [], []
    common = reduce(np.intersect1d, (each.of(effect)[0] for each in known[effect].each_sample))
    for each in known[effect].each_sample:
        values = pd.Series(by_group[each.number].to_numpy(), times[by_group[each.number].index])
        trace, is_pinned = _detrended(each, effect, values, common)
        traces.append(trace)
        has_ends.append(is_pinned)
    panel = known[effect]._replace(series=drawn_once(traces, effect), external=name, departures=())
    panels = {key: own for key, own in known.items() if own.effect == effect} | {"series": panel}
    how = "to be zero where the effect is" if all(has_ends) else "by its least-squares line"
    return panels, f"The series {name} is detrended {how}."


def _read(view: View, name: str) -> tuple[int, pd.Series]:
    """The scale of the series, and its value by sample and group."""
    observations = view.fit.observations
    column = get_column(observations.frame, name, "series")
    values = to_numbers(column)
    refuse_rows(column, np.isnan(values), "is missing", "Fill in the series, or remove the rows.")
    for axis in (PERIOD, COHORT, AGE):
        keys = [observations.samples.codes, observations.grid.index[axis]]
        groups = pd.Series(values).groupby(keys)
        if (groups.max() - groups.min()).max() <= 1e-9 * np.abs(values).max():
            return axis, groups.first()
    raise DataError(
        f"The series {name!r} is not a function of period, cohort or age alone. "
        "Give it one value a group in each sample."
    )


def _detrended(trace: Trace, effect: str, values: pd.Series, common: Floats) -> tuple[Trace, bool]:
    """The series at the effect's times, and whether its line runs through the effect's zeros.

    Otherwise the line is fitted at the `common` times, as the effect's is.
    """
    frame = trace.frame[trace.frame["effect"] == effect]
    times = frame["time"].to_numpy()
    heights = np.interp(times, values.index, values)  # a smooth may be pinned between waves
    anchors = (frame["upper"] - frame["lower"]).to_numpy() < 1e-9
    is_pinned = anchors.sum() == 2
    if not is_pinned:
        anchors = np.isin(times, common if len(common) > 1 else times)
    line = np.column_stack([np.ones(len(times)), times - times.mean()])
    rest = heights - line @ np.linalg.lstsq(line[anchors], heights[anchors], rcond=None)[0]
    rest[np.abs(rest) < 1e-10 * np.abs(heights).max()] = 0
    frame = frame.assign(estimate=rest, lower=rest, upper=rest)[np.isin(times, values.index)]
    return trace._replace(frame=frame), is_pinned

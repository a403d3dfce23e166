"""Keep the few people in a thin group from setting the scale of a panel."""

import numpy as np

from apcinv._utils.arrays import Floats
from apcinv.plot._effect_panels import EffectPanel

NOTE = "The thinnest groups, whose limits are very wide, run off the scale."
_THIN = 2  # times the median width of the limits, so about a quarter of the information
_RULING = 2  # times the height that the other groups need
_FEW_GROUPS = 30  # so few that each is read by itself


def range_without_thin(panel: EffectPanel, *, has_limits: bool) -> Floats | None:
    """The (low, high) that the other groups need. None unless thin groups would rule the panel.

    A thin group still counts if its limits lie wholly outside that range, since that is no noise.
    Among few groups, so does an estimate that lies within the range's own height of it.
    """
    axis = panel.meaning.axis
    if axis is None or panel.limits or panel.view.drawn_as in ("ranges", "list"):
        return None
    forward, back = (np.log, np.exp) if panel.is_log else (np.asarray, np.asarray)
    parts, thin = [], []
    for series in panel.series:
        with np.errstate(divide="ignore", invalid="ignore"):
            numbers = forward(np.vstack(series.of(panel.effect)[1:]))
        numbers = numbers[:, np.isfinite(numbers[0]) & ~np.isnan(numbers).any(axis=0)]
        widths = numbers[2] - numbers[1]
        # Limits of no width belong to a reference, or to an effect that the design leaves out.
        free = widths[widths > 1e-12]
        is_curve = series.view.fit.space.splines[axis] is not None
        parts.append(numbers)
        thin.append(widths > (np.inf if is_curve or not len(free) else _THIN * np.median(free)))
    numbers, is_thin = np.hstack(parts), np.concatenate(thin)
    if not is_thin.any():
        return None
    values, lower, upper = numbers
    drawn = numbers if has_limits else numbers[:1]
    kept = drawn[:, ~is_thin].ravel()
    if panel.neutral is not None:
        kept = np.append(kept, forward(panel.neutral))
    low, high = kept.min(), kept.max()
    counts = (lower > high) | (upper < low)
    if max(part.shape[1] for part in parts) <= _FEW_GROUPS:
        counts |= (values > low - (high - low)) & (values < high + (high - low))
    kept = np.append(kept, values[counts])
    if not 0 < _RULING * np.ptp(kept) < np.ptp(drawn):
        return None
    return back(np.array([kept.min(), kept.max()]) + 0.05 * np.ptp(kept) * np.array([-1, 1]))

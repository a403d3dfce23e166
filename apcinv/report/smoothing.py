"""When the report draws smoothed curves of an unsmoothed fit."""

import numpy as np

from apcinv._utils.records import record_of
from apcinv.data.labels import SCALES
from apcinv.presenting.effects import Effects
from apcinv.samples.split import sample_title

_FEWEST_GROUPS = 20  # fewer can be read one by one


def is_too_thin(detrended: Effects) -> bool:
    """Whether an effect's usual limits span over half the range of its middle 80% of groups."""
    frame = detrended.to_frame().dropna(subset=["estimate", "se"])
    frame = frame.assign(sample=frame["sample"].map(sample_title))
    # Differences are left out: they are noise wherever the samples are alike.
    is_own = frame["effect"].isin(SCALES) & frame["sample"].isin(record_of(detrended).fit.titles)
    for _, rows in frame[is_own].groupby(["sample", "effect"]):
        width, spread = rows["upper"] - rows["lower"], rows["estimate"].quantile([0.1, 0.9])
        if len(rows) >= _FEWEST_GROUPS and width.median() > np.ptp(spread) / 2 + 1e-12:
            return True
    return False

"""Crude rates along one time scale, with the samples overlaid (Nielsen 2025, Figure 1)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D

from apcinv.plot import _style as style
from apcinv.plot._curves import CROWD
from apcinv.plot._groups import Groups
from apcinv.plot._key import Drawn, series_entries
from apcinv.plot._page import GivenAxes, name_panels, sheet
from apcinv.plot._quantity import Quantity
from apcinv.plot._series import MAX_NAMED
from apcinv.plot._ticks import name_groups, set_scale
from apcinv.presenting.sample_names import sample_names


def crude_figure(
    quantity: Quantity, scales: Sequence[Groups], tables: Sequence[pd.DataFrame], ax: GivenAxes
) -> Drawn:
    """`tables` hold the `time` and `value` of the points on each scale, sample by sample."""
    members, count = quantity.coverage.members, len(scales)
    is_crowd = len(members) > MAX_NAMED
    page = sheet(count, ax, size=(5.2, 3.4) if count == 1 else (3.75, 2.8))
    limits = quantity.limits(np.concatenate([points["value"] for points in tables]))
    for place, (own_ax, along) in enumerate(zip(page.axes, scales, strict=True)):
        set_scale(own_ax.yaxis, quantity.is_log)
        for member, points in zip(members, tables[place::count], strict=True):
            look = CROWD | {"marker": "."} if is_crowd else style.series_style(member)
            marked = style.marked(len(points), member)
            own_ax.plot(points["time"], points["value"], **look, markevery=marked)
        if along.width is None:
            name_groups(own_ax.xaxis, along.scale)
        if limits:
            own_ax.set_ylim(limits)
    titles = [f"By {along.name}" for along in scales]
    name_panels(page, [along.title for along in scales], [quantity.name] * count, titles)
    entries = series_entries(zip(members, sample_names(quantity.coverage), strict=True))
    if is_crowd:
        entries = [(Line2D([], [], **CROWD), f"Each of the {len(members)} samples")]
    return Drawn(page, entries, ["Each point pools a sample's rows, with no adjustment."])

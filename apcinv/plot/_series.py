"""Split views into the series that a figure draws."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from apcinv._record import record_of
from apcinv._typing import Floats
from apcinv.errors import APCError
from apcinv.fitting.effects import Effects, View
from apcinv.plot._style import check_series
from apcinv.samples.split import sample_title


class Series(NamedTuple):
    """The rows of one sample, or one difference, in one view."""

    name: str
    frame: pd.DataFrame
    view: View
    is_difference: bool

    def of(self, effect: str) -> tuple[Floats, Floats, Floats]:
        """An effect's times, estimates and (lower, upper)."""
        rows = self.frame[self.frame["effect"] == effect]
        band = rows[["lower", "upper"]].to_numpy().T
        return rows["time"].to_numpy(), rows["estimate"].to_numpy(), band


def split_series(
    views: Sequence[Effects], labels: Sequence[str] | None, **frame_options: object
) -> list[Series]:
    if labels is None:
        labels = [""] if len(views) == 1 else [f"fit {n + 1}" for n in range(len(views))]
    if len(labels) != len(views):
        raise APCError(f"There are {len(labels)} labels for {len(views)} views. Give one each.")
    series = []
    for view, label in zip(views, labels, strict=True):
        frame = view.to_frame(**frame_options)  # type: ignore[arg-type]
        samples = record_of(view).fit.fitter.observations.samples.titles
        for title, rows in frame.groupby(frame["sample"].map(sample_title), sort=False):
            name = ", ".join(filter(None, [str(label), title]))
            series.append(Series(name, rows, record_of(view), title not in samples))
    check_series(sum(not each.is_difference for each in series))
    return series

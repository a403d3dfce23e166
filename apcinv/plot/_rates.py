"""The four classical plots of observed rates (Carstensen 2007)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import cm, colormaps, colors
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from apcinv.core.scale import Scale
from apcinv.data.labels import SCALES, format_time
from apcinv.errors import APCError
from apcinv.plot._choices import choose_panels
from apcinv.plot._crude import crude_figure
from apcinv.plot._groups import (
    FEWEST_ROWS,
    Groups,
    describe_groups,
    own_groups,
    sum_by,
    too_thin,
    wider_groups,
)
from apcinv.plot._key import NO_ZEROS, add_bar, finish
from apcinv.plot._page import MAX_IN_FULL, GivenAxes, Page, name_panels, sample_sheet
from apcinv.plot._quantity import Quantity, read_source
from apcinv.plot._ticks import name_groups, set_scale
from apcinv.presenting.sample_names import sample_names

# The horizontal axis, and the scale within which points are joined.
_PANELS: dict[str, tuple[str, ...]] = {
    "age_by_period": ("age", "period"),
    "age_by_cohort": ("age", "cohort"),
    "period_by_age": ("period", "age"),
    "cohort_by_age": ("cohort", "age"),
}
_CRUDE = {name: (name,) for name in SCALES}
_MOST_LINES = 12  # of rows that are grouped
_MOST_WAVES = 100  # that each get a crude mean; more are dates of interview
# Dark to light, so that the order survives printing in grey.
_SHADES = colors.ListedColormap(colormaps["viridis"](np.linspace(0, 0.88, 256)))


def rates(
    source: Any,
    response: object = None,
    *,
    per: float | None = None,
    panels: str | Sequence[str] | None = None,
    ax: GivenAxes = None,
    **options: Any,
) -> Figure:
    """Plot observed rates by age within period and cohort, and by period and cohort within age.

    Parallel lines by period suggest an age-period model, and by cohort an age-cohort one. Rows
    of individuals are first put into wider groups, whose weighted means are drawn. Proportions
    lie on an axis from 0 to 1. Rates of zero are left out of a logarithmic axis.

    Parameters
    ----------
    source : DataFrame, model or fit
    response : str, optional
        With a DataFrame, the response, unless it has a usual name.
    per : float, optional
        The unit of rates: by default 100,000 if there is exposure, and 1 for proportions.
    panels : str or list of str, optional
        Any of 'age_by_period', 'age_by_cohort', 'period_by_age' and 'cohort_by_age'. The first
        word is the horizontal axis. By default all four, or only the first beyond six samples.
        Or any of 'age', 'period' and 'cohort', for crude rates with the samples overlaid.
    ax : Axes or list of Axes, optional
        Draw into these, one for each panel, and not into a new figure.
    **options
        With a DataFrame, the column arguments of `APC`, such as `exposure` and `sample`.

    Returns
    -------
    Figure
        The panels of each sample in turn, 60 at most.

    Examples
    --------
    >>> import apcinv
    >>> figure = apcinv.plot.rates(apcinv.datasets.load("us_lung_cancer"), sample="sex")
    >>> lung = apcinv.datasets.load("us_lung_cancer")
    >>> figure = apcinv.plot.rates(lung, sample="sex", panels=["age", "period"])
    """
    coverage = read_source(source, response, options)
    observations, count = coverage.observations, len(coverage.members)
    coverage.family.refuse_ordered("A figure of rates")
    quantity = Quantity(coverage, per)
    kinds = _kinds(panels, count)
    is_crude = len(kinds[0]) == 1
    groups = own_groups(observations)
    if quantity.has_individuals:
        used = [name for name in SCALES if any(name in kind for kind in kinds)]
        groups = wider_groups(observations, used, _MOST_LINES)
        if is_crude and "period" in used and len(observations.grid.scales[1]) <= _MOST_WAVES:
            groups["period"] = own_groups(observations)["period"]
    tables = [
        _points(quantity, groups, kind, observations.samples.rows[member])
        for member in coverage.members
        for kind in kinds
    ]
    shown = np.concatenate([points["value"] for points in tables])
    if np.isnan(shown).all():
        raise APCError("This sample has no events, so there is nothing to draw. Choose another.")
    notes = _notes(quantity, groups, pd.concat(tables))
    if is_crude:
        drawn = crude_figure(quantity, [groups[along] for (along,) in kinds], tables, ax)
        return finish(drawn.sheet, drawn.entries, [*drawn.notes, *notes])

    size = (5.2, 3.4) if len(tables) == 1 else (3.75, 2.6 if count == 1 or len(kinds) < 3 else 3.3)
    page = sample_sheet(count, len(kinds), ax, size, sharey=True)
    pairs = [(groups[along], groups[within]) for along, within in kinds] * count
    for place, (each, (along, within)) in enumerate(zip(page.axes, pairs, strict=True)):
        points = tables[place]
        set_scale(each.yaxis, quantity.is_log)
        _draw(each, points, within, is_small=len(tables) > 4)
        # One range for all samples shows where each was not observed.
        times = np.concatenate([own["time"] for own in tables[place % len(kinds) :: len(kinds)]])
        each.update_datalim([(times.min(), 1), (times.max(), 1)], updatey=False)
        each.autoscale_view()
        if along.width is None:
            name_groups(each.xaxis, along.scale)
        if limits := quantity.limits(shown):
            each.set_ylim(limits)
    xs = [groups[along].title for along, _ in kinds]
    lines = [
        f"One line for each {groups[within].name}" if count == 1 else "" for _, within in kinds
    ]
    name_panels(page, xs, [quantity.name] * len(kinds), lines, sample_names(coverage))
    _add_bars(page, [within for _, within in pairs], len(kinds))
    return finish(page, [], notes)


def _kinds(panels: str | Sequence[str] | None, count: int) -> list[tuple[str, ...]]:
    if panels is None:
        panels = "age_by_period" if count > MAX_IN_FULL else list(_PANELS)
    known = _PANELS | _CRUDE
    names = choose_panels(panels, list(known))
    if len({name in _CRUDE for name in names}) > 1:
        raise APCError(
            f"panels={names!r} mixes crude rates, which overlay the samples, with panels of one "
            "sample each. Draw them in two calls."
        )
    return [known[name] for name in names]


def _points(
    quantity: Quantity, groups: dict[str, Groups], kind: tuple[str, ...], rows: Any
) -> pd.DataFrame:
    """Each point's `line`, `time` and `value`, which is NaN if it cannot be drawn."""
    along, *within = kind
    own, parts = own_groups(quantity.coverage.observations)[along], quantity.parts()
    timed = parts["size"] * own.scale.times[own.codes]
    keys = {"line": groups[within[0]]} if within else {}
    keys["place"] = groups[along]
    sums = sum_by(keys, rows, **parts, timed=timed)
    values = quantity.values(sums)
    is_thin = quantity.has_individuals & too_thin(sums["rows"].to_numpy())
    is_zero = quantity.is_log & (values <= 0) & ~is_thin
    return sums.assign(
        time=sums["timed"] / sums["size"],
        value=np.where(is_thin | is_zero, np.nan, values),
        is_thin=is_thin,
        is_zero=is_zero,
    )


def _notes(quantity: Quantity, groups: dict[str, Groups], points: pd.DataFrame) -> list[str]:
    notes = {
        describe_groups(groups) + quantity.weighting: quantity.has_individuals,
        f"Groups of fewer than {FEWEST_ROWS} rows are left out.": points["is_thin"].any(),
        NO_ZEROS: points["is_zero"].any(),
    }
    return [note for note, holds in notes.items() if holds]


def _shades(within: Groups) -> cm.ScalarMappable:
    """One shade for each group, by its number."""
    count = len(within.scale)
    return cm.ScalarMappable(colors.Normalize(-0.5, count - 0.5), _SHADES.resampled(count))


def _draw(ax: Axes, points: pd.DataFrame, within: Groups, *, is_small: bool) -> None:
    line, places = points["line"].to_numpy(), points[["time", "value"]].to_numpy()
    starts, shade = np.flatnonzero(np.diff(line, prepend=-1)), _shades(within)
    width = (1.1 if len(starts) < 30 else 0.5) * (0.7 if is_small else 1)
    paths = np.split(places, starts[1:])
    ax.add_collection(LineCollection(paths, colors=shade.to_rgba(line[starts]), linewidths=width))
    dots = ax.scatter(*places.T, c=shade.to_rgba(line), s=5 * width**2, linewidths=0)
    dots.set_rasterized(len(line) > 1000)


def _add_bars(page: Page, withins: list[Groups], each: int) -> None:
    """A key to the lines: one for all panels of a kind, or one under a column of each kind."""
    is_under = page.is_new and 1 < each < len(withins)
    sets = [page.axes] if each == 1 else [[ax] for ax in page.axes]
    if is_under:
        sets = [page.axes[column :: page.columns] for column in range(each)]
    for axes, within in zip(sets, withins, strict=False):
        shape: dict[str, Any] = {"pad": 0.02}
        if is_under:
            shape = {"location": "bottom", "pad": 0.01, "aspect": 14, "shrink": 0.8}
        name = f"Lines: {within.name}" if is_under else within.title
        bar = add_bar(page, axes, _shades(within), name, **shape)
        scale = within.scale  # triangles stand at thirds, which need no four decimals
        labels = scale.given_labels or tuple(map(format_time, scale.times.round(2)))
        numbered = Scale(scale.name, np.arange(len(scale)) * 1.0, labels)
        name_groups(bar.ax.xaxis if is_under else bar.ax.yaxis, numbered)

"""Turn sums of mean predictions into a view, with delta-method errors."""

from collections.abc import Iterator, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Bools, Floats
from apcinv.errors import NotIdentifiedError, counted, listing, warn
from apcinv.notes import Note, aside, remedy, smoothing_remedy, warning
from apcinv.presenting.effects import Meaning, View
from apcinv.reparam.margins_rows import Average, MarginRows, Setting
from apcinv.results.few_clusters import thin_notes
from apcinv.results.record import Record

# The least share of the rows to average over, and the most that may lie at an infinite limit.
_LEAST_KEPT, _MOST_AT_LIMIT = 0.75, 0.05


class Line(NamedTuple):
    """One row of the view: the sum of the means under its settings. With none, it is blank."""

    effect: str
    time: float
    label: str
    settings: Sequence[Setting]

    @property
    def name(self) -> str:
        return f"{self.effect} {self.label}".strip()


def margin_view(
    population: MarginRows,
    lines: Sequence[Line],
    meaning: Meaning,
    method: str,
    notes: Sequence[str] = (),
) -> View:
    fit, weights, names = population.fit, population.weights, [line.name for line in lines]
    if fit.has_fixed_effects:
        raise NotIdentifiedError(
            f"The persons' fixed effects absorb the level, which {method} start from. Read the "
            "covariates' effects in summary(), or use " + remedy("panel", "random") + "."
        )
    sums = [_sum(population, line, weights) for line in lines]
    is_shown, is_kept = _common_rows(np.array([each.is_open for each in sums]), weights)
    if not is_shown.any() and any(line.settings for line in lines):
        raise NotIdentifiedError(
            f"The data determine none of these {method}: the rows would fall in groups that were "
            "never seen, or a covariate cannot be told from the other terms. Choose other values "
            "for at=, or fit with " + smoothing_remedy() + "."
        )
    said = []
    if not is_kept.all():
        said.append(_left_out(population, is_kept))
        weights = weights * is_kept / (weights @ is_kept)
        sums = [_sum(population, line, weights) for line in lines]
    if lost := [n.name for n, ok in zip(lines, is_shown, strict=True) if n.settings and not ok]:
        text = f"The data do not determine {listing(lost)}, reported as NaN."
        said.append(warning(text, code="undetermined_margins"))
    values = np.where(is_shown, np.array([each.value for each in sums]).T, np.nan)
    gradients = np.stack([each.gradient for each in sums], axis=1) * is_shown[:, None]
    at_limit = np.array([each.at_limit for each in sums]).T * is_shown
    is_stuck = at_limit > _MOST_AT_LIMIT
    frames: list[pd.DataFrame] = []
    flags, dfs = [], []
    for sample, shares in _samples_and_differences(fit):
        used = np.flatnonzero(shares).tolist()
        _, se, is_thin, df = fit.estimate.subset(used).combined(
            [shares[s] * gradients[s] for s in used]
        )
        has_error = is_shown & ~(is_stuck | np.isnan(values))[used].any(axis=0)
        columns = {key: [getattr(n, key) for n in lines] for key in ("effect", "time", "label")}
        owner = {"sample": pd.Series([sample] * len(lines), dtype=object)}
        value = shares[used] @ values[used]
        if len(used) > 1:  # what the samples share cancels but for rounding, which is no finding
            is_zero = (se <= 1e-6 * frames[0]["se"]) & (np.abs(value) <= 1e-4 * frames[0]["se"])
            value[is_zero] = se[is_zero] = 0.0
            is_thin &= ~is_zero.to_numpy()
        numbers = {"estimate": value, "se": np.where(has_error, se, np.nan)}
        frames.append(pd.DataFrame({**owner, **columns, **numbers}))
        flags.append(is_thin & has_error)
        dfs.append(fit.dfs(df))
    frame = pd.concat(frames, ignore_index=True)
    if is_stuck.any():
        text = (
            f"For {listing([*compress(names, is_stuck.any(axis=0))])}, over {_MOST_AT_LIMIT:.0%} "
            "of the rows fall in groups with no events or only events, so there is no standard "
            "error."
        )
        said.append(warning(text + aside(" Merge those groups."), code="margins_at_limit"))
    if len(frames) > 1:
        names = [f"{name} ({each['sample'][0]})" for each in frames for name in names]
    cluster = population.observations.roles.cluster
    said += thin_notes(names, frame["se"].to_numpy(), np.concatenate(flags), cluster)
    for note in said:
        warn(note)
    facts = list(notes)
    if np.isnan(values[:, is_shown]).any():
        facts.append("A sample is blank where it was not observed, and so are its differences.")
    if at_limit.any():
        facts.append(
            f"Up to {100 * at_limit.max():.2g}% of the rows fall in groups with no events or only "
            "events. They are predicted so, and add nothing to the standard errors."
        )
    if any(each.is_beyond for each in sums):
        facts.append("Some rows fall beyond the fitted groups, where a spline is continued.")
    if population.observations.response.family.takes_logs:
        facts.append("A row's prediction is its median: the exponential of the predictor.")
    meanings = dict.fromkeys(frame["effect"], meaning)
    drawn_as: Any = "list" if frame["time"].isna().any() else "curves"
    return View(
        fit,
        method,
        frame,
        meanings,
        drawn_as=drawn_as,
        notes=[*said, *facts],
        dfs=np.concatenate(dfs),
        comparisons=fit.comparisons(),
    )


def _sum(population: MarginRows, line: Line, weights: Floats) -> Average:
    if not line.settings:
        count, size = len(population.fit.members), population.fit.space.size
        is_open = np.ones(len(weights), dtype=bool)
        return Average(np.zeros(count), np.zeros((count, size)), np.zeros(count), is_open, False)
    parts = [population.average(setting, weights) for setting in line.settings]
    value, gradient, at_limit, is_open, is_beyond = map(np.array, zip(*parts, strict=True))
    return Average(value.sum(0), gradient.sum(0), at_limit.max(0), is_open.max(0), any(is_beyond))


def _common_rows(is_open: Bools, weights: Floats) -> tuple[Bools, Bools]:
    """The lines to show, and the rows that are determined in all of them.

    Were each line to lose its own rows, a change in who is averaged would look like an effect.
    """
    is_shown, count = np.ones(len(is_open), dtype=bool), is_open.sum(axis=0)
    for line in np.argsort([-(weights @ each) for each in is_open], kind="stable"):
        if weights @ (count == 0) >= _LEAST_KEPT:
            break
        is_shown[line] = False
        count -= is_open[line]
    return is_shown, count == 0


def _left_out(population: MarginRows, is_kept: Bools) -> Note:
    grid, which = population.observations.grid, ""
    for scale, groups in zip(grid.scales[:2], grid.index[:2, population.positions], strict=True):
        lost = np.unique(groups[~is_kept])
        if not which and not np.isin(groups[is_kept], lost).any():
            which = f", those of {scale.name} {listing([scale.labels[group] for group in lost])}"
    return warning(
        f"Every mean leaves out the same {counted(np.count_nonzero(~is_kept), 'row')} "
        f"({100 * population.weights @ ~is_kept:.2g}% of the weight){which}. At some value the "
        "data do not determine their prediction, as in a cohort that was never seen."
        + aside(" A fit with " + smoothing_remedy() + " can keep them."),
        code="rows_left_out",
    )


def _samples_and_differences(fit: Record) -> Iterator[tuple[Any, Floats]]:
    """Each one's name, and its weights on the samples."""
    own = np.eye(len(fit.members))
    yield from zip(fit.names, own, strict=True)
    if len(own) == 2:
        yield " - ".join(fit.titles), own[0] - own[1]
    elif len(own) > 2:
        yield from zip(fit.comparisons(), own - 1 / len(own), strict=True)

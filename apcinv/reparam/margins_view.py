"""Turn sums of mean predictions into a view, with delta-method errors."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Bools, Floats
from apcinv.core.designs import AGE, PERIOD
from apcinv.errors import NotIdentifiedError, counted, listing, warn
from apcinv.inference.estimate import Measured
from apcinv.notes import Note, aside, remedy, smoothing_remedy, warning
from apcinv.presenting.effects import Meaning, View
from apcinv.reparam.margins_rows import MarginRows, Setting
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
    is_answer: bool = False  # the effect names an ordered answer

    @property
    def name(self) -> str:
        return f"{self.effect}{' at ' if self.is_answer else ' '}{self.label}".strip()


class _Sum(NamedTuple):
    """An `Average` over a line's settings, with the covariance that drawing the rows adds."""

    value: Floats
    gradient: Floats
    at_limit: Floats
    is_open: Bools
    is_beyond: bool
    added: Floats


class _Means(NamedTuple):
    """All lines, for the members at `positions`, over one set of rows. Members come first."""

    positions: list[int]
    values: Floats
    gradients: Floats
    at_limit: Floats
    added: Floats  # lines by members by members
    is_shown: Bools
    is_lost: Bools  # of each row
    is_beyond: bool


def margin_view(
    population: MarginRows,
    lines: Sequence[Line],
    meaning: Meaning,
    method: str,
    notes: Sequence[str] = (),
) -> View:
    lines = _by_answer(population.fit, lines, meaning)
    fit, names = population.fit, [line.name for line in lines]
    if fit.has_fixed_effects:
        raise NotIdentifiedError(
            f"The persons' fixed effects absorb the level, which {method} start from. Read the "
            "covariates' effects in summary(), or use " + remedy("panel", "random") + "."
        )
    settings = [setting for line in lines for setting in line.settings]
    covered = population.covered(population.moved(settings[0])) if settings else {}
    own, common = _by_coverage(population, lines, covered)
    every = [*own, *([] if common is None else [common])]
    if settings and not any(means.is_shown.any() for means in own):
        raise NotIdentifiedError(
            f"The data determine none of these {method}: the rows would fall in groups that were "
            "never seen, or a covariate cannot be told from the other terms. Choose other values "
            "for at=, or fit with " + smoothing_remedy() + "."
        )
    said = []
    if (is_lost := np.any([means.is_lost for means in every], axis=0)).any():
        said.append(_left_out(population, ~is_lost, not covered))
    is_shown = np.all([means.is_shown for means in every], axis=0)
    if lost := [n.name for n, ok in zip(lines, is_shown, strict=True) if n.settings and not ok]:
        where = " in every sample" if covered else ""
        text = f"The data do not determine {listing(lost)}{where}, reported as NaN."
        said.append(warning(text, code="undetermined_margins"))
    at_limit = np.vstack([means.at_limit for means in every])
    is_stuck: Any = at_limit > _MOST_AT_LIMIT
    frames: list[pd.DataFrame] = []
    flags, dfs = [], []
    each_alone = zip(fit.names, np.eye(len(fit.members)), strict=True)
    for sample, shares in [*each_alone, *fit.differences().items()]:
        used = np.flatnonzero(shares).tolist()
        means = common if len(used) > 1 else next(m for m in own if used[0] in m.positions)
        value, se, is_thin, df = _measure(fit, means, shares, len(lines))
        if len(used) > 1:  # what the samples share cancels but for rounding, which is no finding
            usual = np.fmax.reduce([each["se"].to_numpy() for each in frames])
            is_zero = (se <= 1e-6 * usual) & (np.abs(value) <= 1e-4 * usual)
            value[is_zero] = se[is_zero] = 0.0
            is_thin &= ~is_zero
        columns = {key: [getattr(n, key) for n in lines] for key in ("effect", "time", "label")}
        owner = {"sample": pd.Series([sample] * len(lines), dtype=object)}
        frames.append(pd.DataFrame({**owner, **columns, "estimate": value, "se": se}))
        flags.append(is_thin)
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
    if covered:
        facts.append(_own_times(covered, common is not None))
    if any(np.isnan(means.values[:, means.is_shown]).any() for means in own):
        facts.append("A sample is blank where it was not observed, and so are its differences.")
    if at_limit.any():
        facts.append(
            f"Up to {100 * at_limit.max():.2g}% of the rows fall in groups with no events or only "
            "events. They are predicted so, and add nothing to the standard errors."
        )
    if any(means.is_beyond for means in every):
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


def _by_answer(fit: Record, lines: Sequence[Line], meaning: Meaning) -> Sequence[Line]:
    """Repeat the lines for each ordered answer, which names a mean's effect or ends a label."""
    found = []
    for number, answer in enumerate(fit.family.answers):
        name = f"{fit.roles.response} = {answer}"
        for line in lines:
            own = line._replace(settings=[each._replace(answer=number) for each in line.settings])
            if meaning.kind == "mean":
                found.append(own._replace(effect=name, is_answer=True))
            else:
                found.append(own._replace(label=f"{line.label}, {name}".removeprefix(", ")))
    effects = [line.effect for line in lines]
    if meaning.kind != "mean":  # a covariate's answers stay together
        found.sort(key=lambda line: effects.index(line.effect))
    return found or lines


def _by_coverage(
    population: MarginRows, lines: Sequence[Line], covered: dict[int, Bools]
) -> tuple[list[_Means], _Means | None]:
    """Each set of members with the same times over those, and all over the times they share."""
    everyone = list(range(len(population.fit.members)))
    masks = np.ones((len(everyone), len(population.weights)), dtype=bool)
    for seen in covered.values():
        masks &= seen
    alike: dict[bytes, list[int]] = {}
    for position, mask in enumerate(masks):
        alike.setdefault(mask.tobytes(), []).append(position)
    own = [_means(population, lines, each, masks[each[0]]) for each in alike.values()]
    if len(own) == 1:
        return own, own[0]
    shared = np.asarray(masks.all(axis=0))
    return own, _means(population, lines, everyone, shared) if shared.any() else None


def _means(
    population: MarginRows, lines: Sequence[Line], positions: list[int], rows: Bools
) -> _Means:
    weights = population.weights * rows / (population.weights @ rows)
    sums = [_sum(population, line, weights, positions) for line in lines]
    is_shown, is_kept = _common_rows(np.array([each.is_open for each in sums]), weights)
    if (is_lost := rows & ~is_kept).any():
        weights = weights * is_kept / (weights @ is_kept)
        sums = [_sum(population, line, weights, positions) for line in lines]
    return _Means(
        positions,
        np.where(is_shown, np.array([each.value for each in sums]).T, np.nan),
        np.stack([each.gradient for each in sums], axis=1) * is_shown[:, None],
        np.array([each.at_limit for each in sums]).T * is_shown,
        np.array([each.added for each in sums]),
        is_shown,
        is_lost,
        any(each.is_beyond for each in compress(sums, is_shown)),
    )


def _sum(population: MarginRows, line: Line, weights: Floats, positions: list[int]) -> _Sum:
    fit, count = population.fit, len(positions)
    added = np.zeros((count, count))
    if not line.settings:
        is_open, zeros = np.ones(len(weights), dtype=bool), np.zeros(count)
        return _Sum(zeros, np.zeros((count, fit.space.size)), zeros, is_open, False, added)
    parts = [population.average(setting, weights, positions) for setting in line.settings]
    value, gradient, at_limit, is_open, is_beyond, influence = map(
        np.array, zip(*parts, strict=True)
    )
    gradient = gradient.sum(0)
    if fit.row_sampling is not None:
        maps = np.zeros((len(fit.observations.samples), *gradient.shape))
        maps[np.array(fit.members)[positions], np.arange(count)] = gradient
        by_row = np.zeros((len(fit.observations.frame), count))
        by_row[population.positions] = influence.sum(0).T
        added = fit.row_sampling.added(list(maps), by_row)
    return _Sum(value.sum(0), gradient, at_limit.max(0), is_open.max(0), any(is_beyond), added)


def _measure(fit: Record, means: _Means | None, shares: Floats, count: int) -> Measured:
    """The lines of one sample or difference, which has these weights on the members."""
    if means is None:
        blank = np.full(count, np.nan)
        return Measured(blank, blank, np.zeros(count, dtype=bool), blank)
    shares = shares[means.positions]
    used = np.flatnonzero(shares).tolist()
    _, se, is_thin, df = fit.estimate.subset([means.positions[s] for s in used]).combined(
        [shares[s] * means.gradients[s] for s in used]
    )
    se = np.sqrt(np.maximum(se**2 + means.added @ shares @ shares, 0))
    value = shares[used] @ means.values[used]
    has_error = ~np.isnan(value) & (means.at_limit[used] <= _MOST_AT_LIMIT).all(axis=0)
    return Measured(value, np.where(has_error, se, np.nan), is_thin & has_error, df)


def _own_times(covered: dict[int, Bools], has_common: bool) -> str:
    times = " and ".join({PERIOD: "periods", AGE: "ages"}[axis] for axis in covered)
    text = f"The samples were observed at different {times}, so each one's mean is over its own. "
    if not has_common:
        return text + "They have none in common, so their differences are blank."
    return text + (
        "Differences are over those that all have in common, and need not equal the differences "
        "of the means shown."
    )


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


def _left_out(population: MarginRows, is_kept: Bools, is_everywhere: bool) -> Note:
    grid, which = population.observations.grid, ""
    for scale, groups in zip(grid.scales[:2], grid.index[:2, population.positions], strict=True):
        lost = np.unique(groups[~is_kept])
        if not which and not np.isin(groups[is_kept], lost).any():
            which = f", those of {scale.name} {listing([scale.labels[group] for group in lost])}"
    start = "Every mean leaves out the same" if is_everywhere else "Some samples' means leave out"
    return warning(
        f"{start} {counted(np.count_nonzero(~is_kept), 'row')} "
        f"({100 * population.weights @ ~is_kept:.2g}% of the weight){which}. At some value the "
        "data do not determine their prediction, as in a cohort that was never seen."
        + aside(" A fit with " + smoothing_remedy() + " can keep them."),
        code="rows_left_out",
    )

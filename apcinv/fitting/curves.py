"""Labelled linear maps of the effects vector, and their evaluation."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from apcinv._typing import Bools, Floats
from apcinv.core.space import EffectSpace
from apcinv.errors import warn
from apcinv.fitting.effects import Meaning, View
from apcinv.fitting.record import Record
from apcinv.fitting.thin import thin_notes
from apcinv.inference.estimate import Estimate
from apcinv.notes import remedy


@dataclass(frozen=True, eq=False)
class Curve:
    """An effect: `rows` times the effects vector, plus `shift`. A row of NaN has no value.

    It stands at the given `times`; by default at the groups of its axis.
    """

    effect: str
    meaning: Meaning
    rows: Floats
    times: Floats | None = None
    shift: Floats | float = 0.0


class Evaluated(NamedTuple):
    """Curves of one sample, or of one difference, with their values end to end."""

    sample: Hashable
    curves: Sequence[Curve]
    estimate: Floats
    se: Floats
    deviations: Floats | None = None  # of a posterior's draws from the estimate
    is_thin: Bools | None = None  # rests on too few rows or clusters for a sandwich


def stacked(curves: Sequence[Curve]) -> Floats:
    rows = np.vstack([curve.rows for curve in curves])
    # What cancels must be zero exactly, or an anchor would seem to depend on the trend.
    rows[~(np.abs(rows) > 1e-12)] = 0
    return rows


def finish(
    sample: Hashable,
    curves: Sequence[Curve],
    value: Floats,
    se: Floats,
    is_thin: Bools | None = None,
) -> Evaluated:
    """Add the shifts, and blank the rows that have no value."""
    blank = np.concatenate([0 * curve.rows.sum(axis=1) for curve in curves])
    shift = np.concatenate([np.broadcast_to(c.shift, len(c.rows)) for c in curves])
    # The rows are most of a view's memory, and only their number is needed from here on.
    outlines = [replace(curve, rows=np.empty((len(curve.rows), 0))) for curve in curves]
    return Evaluated(sample, outlines, value + shift + blank, se + blank, is_thin=is_thin)


def evaluate(sample: Hashable, curves: Sequence[Curve], estimate: Estimate) -> Evaluated:
    rows = stacked(curves)
    part = finish(sample, curves, *estimate.mean(rows))
    return part._replace(deviations=estimate.deviations(rows))


def placed(fit: Record, curves: Sequence[Curve]) -> Sequence[Curve]:
    """The curves, with the covariates of each level where the view wants them."""
    return [
        replace(curve, rows=curve.rows + fit.level_shift)
        if fit.is_at_means and curve.meaning.kind == "level"
        else curve
        for curve in curves
    ]


def evaluate_each(fit: Record, curves: Iterable[Sequence[Curve]]) -> list[Evaluated]:
    """Evaluate each sample's own curves on that sample. A generator holds one at a time."""
    pairs = enumerate(zip(fit.names, curves, strict=True))
    return [evaluate(name, placed(fit, own), fit.estimate.only(s)) for s, (name, own) in pairs]


def make_view(fit: Record, method: str, parts: Sequence[Evaluated], **more: Any) -> View:
    """`more` are further fields of the view."""
    frame = effects_frame(fit.space, parts)
    if frame["estimate"].isna().mean() > 0.9:
        warn(
            f"The data determine few or none of these {method}, because the groups do not "
            "link up, as in Lexis triangles. Fit with " + remedy("splines", command="--knots") + "."
        )
    flags = [np.zeros(len(p.se), dtype=bool) if p.is_thin is None else p.is_thin for p in parts]
    is_thin = np.concatenate(flags) & frame["estimate"].notna().to_numpy()
    if is_thin.any():
        cluster = fit.fitter.observations.roles.cluster
        notes = thin_notes(_names(frame), frame["se"].to_numpy(), is_thin, cluster)
        for note in notes:
            warn(note)
        more["notes"] = [*notes, *more.get("notes", ())]
    drawn = [part.deviations for part in parts if part.deviations is not None]
    meanings = {curve.effect: curve.meaning for part in parts for curve in part.curves}
    return View(fit, method, frame, meanings, np.vstack(drawn) if drawn else None, **more)


def _names(frame: pd.DataFrame) -> list[str]:
    names = (frame["effect"] + " " + frame["label"]).str.strip()
    if frame["sample"].nunique() > 1:
        names += " (" + frame["sample"].map(str) + ")"
    return names.tolist()


def effects_frame(space: EffectSpace, parts: Sequence[Evaluated]) -> pd.DataFrame:
    samples, effects, times = [], [], []
    labels: list[str] = []
    for part in parts:
        for curve in part.curves:
            samples += [part.sample] * len(curve.rows)
            effects += [curve.effect] * len(curve.rows)
            if curve.meaning.axis is None:
                times.append(np.nan)
                labels.append("")
                continue
            scale = space.grid.scales[curve.meaning.axis]
            times += (scale.times if curve.times is None else curve.times).tolist()
            labels += scale.labels if curve.times is None else scale.labels_at(curve.times)
    columns = {"sample": pd.Series(samples, dtype=object), "effect": effects, "time": times}
    return pd.DataFrame(
        columns
        | {
            "label": labels,
            "estimate": np.concatenate([part.estimate for part in parts]),
            "se": np.concatenate([part.se for part in parts]),
        }
    )

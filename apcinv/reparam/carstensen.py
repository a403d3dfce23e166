"""Age-specific rates with period and cohort ratios (Carstensen 2007)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from apcinv._utils.arrays import Floats
from apcinv.comparing.anova import adjacent_models
from apcinv.comparing.refits import Refit, refit
from apcinv.core.designs import AGE, COHORT, PERIOD
from apcinv.data.labels import SCALES
from apcinv.errors import APCError, check_choice, warn
from apcinv.inference.threads import one_thread
from apcinv.notes import Note, remedy
from apcinv.presenting.curves import Curve, Evaluated, evaluate, make_view, placed
from apcinv.presenting.effects import Effects, Meaning, View
from apcinv.presenting.wording import has_rates
from apcinv.reparam.absorbed import view_record
from apcinv.reparam.blanks import attempt_each, or_blank, reference_words, unseen_axes, unseen_notes
from apcinv.reparam.lattice import own_cells
from apcinv.reparam.selection import Selection, selection_notes, withhold
from apcinv.reparam.trend import Regression, identify, row_at
from apcinv.results.coverage import Cells
from apcinv.results.record import Record
from apcinv.tables.table import Table

# The scale whose reference the age rates refer to.
_LEADS = {
    **dict.fromkeys(["ACP", "AdCP", "Ad-C-P", "AC-P"], COHORT),
    **dict.fromkeys(["APC", "AdPC", "Ad-P-C", "AP-C"], PERIOD),
}
_WEIGHTS = ("cases", "exposure", "equal")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CarstensenEffects(Effects):
    """Effects from `carstensen`."""

    def anova(self) -> Table:
        """Fit A, Ad, AC, APC, AP and Ad, and test each against the line above."""
        return adjacent_models(self._record.fit)


@dataclass(frozen=True)
class _Choices:
    """`references` and pairs of `points` to equate are by axis."""

    lead: int
    weights: str
    references: Mapping[int, float]
    points: Mapping[int, tuple[float, float]]
    has_separate_drift: bool

    @property
    def other(self) -> int:
        return PERIOD + COHORT - self.lead


@one_thread()
def carstensen(
    fit: object,
    parm: str = "ACP",
    *,
    weights: str | Sequence[object] | Mapping[str, Sequence[object]] = "cases",
    ref_cohort: object = None,
    ref_period: object = None,
    covariates: str = "zero",
) -> CarstensenEffects:
    """Give age-specific rates, ratios by period and cohort, and the drift.

    Parameters
    ----------
    fit : fit
    parm : str
        'ACP': rates in the reference cohort, cohort ratios that hold the drift, and residual
        period ratios. 'APC' swaps the parts of period and cohort. 'AdCP' and 'AdPC' take the
        drift out of both. 'AC-P', 'AP-C', 'Ad-C-P' and 'Ad-P-C' fit those models in turn, each
        with the last as offset.
    weights : {'cases', 'exposure', 'equal'}, two times, or dict
        How a slope is measured: by regression with these weights on the cells, or between two
        points of the residual scale. ``{"period": (1950, 1990), "cohort": (1890, 1930)}``
        gives points on both; a scale without points is weighted by cases. For a Gaussian score,
        each observation counts as one case; under a logit the cases are the rarer outcome.
    ref_cohort, ref_period : optional
        The one that the rates refer to defaults to the median among cases. If the other is
        given, the residual effect is zero there and not on average.
    covariates : {'zero', 'mean'}
        Where the covariates stand in levels such as rates. Contrasts do not depend on that.

    Returns
    -------
    Effects
        `age`, `period`, `cohort`, `drift`, and the age-drift model's `marginal_drift`.
        Its `anova()` gives the table of adjacent models.

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("dk_lung_cancer_triangles")
    >>> splines = apcinv.Splines(age=6, period=5, cohort=6)
    >>> fit = apcinv.APC(lung, "cases", exposure="person_years", splines=splines).fit()
    >>> view = apcinv.carstensen(fit, ref_cohort=1910)
    >>> view.to_frame(scale="response").query("effect == 'drift'").estimate.round(1).item()
    2.0
    """
    check_choice("parm", parm, _LEADS)
    record, lead = view_record(fit, covariates), _LEADS[parm]
    given = {COHORT: ref_cohort, PERIOD: ref_period}
    references = {
        axis: record.time_of(axis, value, f"ref_{SCALES[axis]}", in_all=False)
        for axis, value in given.items()
        if value is not None
    }
    points = _read_points(record, weights, PERIOD + COHORT - lead)
    kind = weights if isinstance(weights, str) else "cases"
    each = [
        _Choices(lead, kind, default | references, points, parm.startswith("Ad"))
        for default in _default_references(record, lead)
    ]
    choices, samples = each[0], own_cells(record)

    age_drift = refit(record, "Ad") if record.has_submodels else None
    notes: list[Note] = []
    if "-" in parm:
        if age_drift is None:
            raise APCError(f"parm={parm!r} refits the model. Use a fit of apcinv.APC, or 'ACP'.")
        if not isinstance(weights, str) or kind != "cases" or choices.other in references:
            raise APCError(
                f"parm={parm!r} fits in turn, so it takes neither weights= nor "
                f"ref_{SCALES[choices.other]}=. Leave them out, or use 'ACP' or 'APC'."
            )
        parts, notes = _sequential(record, age_drift, parm, each)
    else:

        def part_of(s: int) -> Evaluated:
            curves = placed(_curves(samples[s], each[s]), record.level_shift(s))
            return evaluate(record.names[s], curves, record.estimate.only(s))

        found, notes = attempt_each(record, part_of)
        parts = or_blank(record, found)
        biased = [_biased(Selection.of(record, s), choices) for s in range(len(parts))]
        parts = [withhold(p, dict.fromkeys(b, True)) for p, b in zip(parts, biased, strict=True)]
        words = ["the drift with the curves that rest on it" if own else "" for own in biased]
        notes += selection_notes(record, words, "Use " + remedy("weights", "cases") + ".")
    positions = {name: position for position, name in enumerate(record.names)}
    unseen = [unseen_axes(record, s, own.references) for s, own in enumerate(each)]
    # A reference sets the level of its own effect and of the age curve.
    blanks = [{SCALES[a]: True for axis in axes for a in (AGE, axis)} for axes in unseen]
    parts = [withhold(part, blanks[positions[part.sample]]) for part in parts]
    notes += unseen_notes(record, unseen)
    for note in notes:
        warn(note)
    if age_drift is not None:
        names = ["drift", "marginal_drift"] if "-" in parm else ["marginal_drift"]
        parts += _marginal_drift(record, age_drift, names)
    leads = {title: own.references[lead] for title, own in zip(record.titles, each, strict=True)}
    if len(set(leads.values())) == 1:
        references = dict(choices.references)
    parts.sort(key=lambda part: positions[part.sample])
    method = f"Carstensen's {parm} effects"
    view = make_view(
        record, method, parts, references=references, notes=notes, drawn_as="one frame"
    )
    return CarstensenEffects(_convention(view, parm, choices, leads), view)


def _default_references(record: Record, lead: int) -> list[dict[int, float]]:
    """For each sample, the group nearest the median case among those it may anchor on."""
    median, found = record.pooled.median(lead), []
    for position in range(len(record.members)):
        times = record.space.grid.scales[lead].times[record.anchors(lead, position)]
        found.append(
            {lead: float(times[np.abs(times - median).argmin()]) if len(times) else median}
        )
    return found


def _read_points(record: Record, weights: Any, residual: int) -> dict[int, tuple[float, float]]:
    if isinstance(weights, str):
        check_choice("weights", weights, _WEIGHTS)
        return {}
    points = {}
    pairs = weights if isinstance(weights, Mapping) else {SCALES[residual]: weights}
    for name, pair in pairs.items():
        check_choice("a key of weights", name, SCALES[1:])
        axis = SCALES.index(name)
        times = [record.time_of(axis, value, "weights") for value in np.ravel(pair).tolist()]
        if len(times) != 2 or times[0] == times[1]:
            raise APCError(f"weights={weights!r}: give two different {name}s to equate.")
        points[axis] = times[0], times[1]
    return points


def _curves(cells: Cells, choices: _Choices) -> list[Curve]:
    space, lead, other = cells.space, choices.lead, choices.other
    by_row = {"cases": cells.cases, "exposure": cells.exposure, "equal": None}[choices.weights]
    lines = {axis: Regression(space, axis, cells.totals(axis, by_row)) for axis in (lead, other)}
    slopes = {axis: _slope(line, choices.points.get(axis)) for axis, line in lines.items()}
    level = lines[other].coefficients[1]
    if other in choices.references:
        level = row_at(space, other, choices.references[other])
    elif other in choices.points:
        level = row_at(space, other, choices.points[other][0])
    # The residual scale keeps no micro levels; the lead keeps none that age can take.
    shared_with_age = _micro_shared_with_age(lines[lead])
    start = row_at(space, lead, choices.references[lead])
    constraints = [slopes[other], level, start, lines[other].coefficients[2:], shared_with_age]
    _, settle = identify(space, np.vstack(constraints))
    drift = slopes[PERIOD] + slopes[COHORT]
    rows = [space.rows(axis) @ settle for axis in range(3)]
    if choices.has_separate_drift:
        rows[lead] -= np.outer(space.grid.scales[lead].times - choices.references[lead], drift)
    curves = [_curve(axis, rows[axis]) for axis in range(3)]
    return [*curves, Curve("drift", Meaning("slope"), drift[None])]


def _biased(selection: Selection, choices: _Choices) -> list[str]:
    """The effects that rest on a biased slope. Weights by cases leave rare groups little say."""
    axes = selection.axes - set(choices.points)
    if choices.weights == "cases" or not axes:
        return []
    if choices.other in axes:
        return [*SCALES, "drift"]
    return [SCALES[choices.lead], "drift"] if choices.has_separate_drift else ["drift"]


def _curve(axis: int, rows: Floats) -> Curve:
    return Curve(SCALES[axis], Meaning("level" if axis == AGE else "contrast", axis), rows)


def _slope(line: Regression, points: tuple[float, float] | None) -> Floats:
    if points is None:
        return line.slope
    first, second = points
    return line.slope + (line.residual_at(second) - line.residual_at(first)) / (second - first)


def _micro_shared_with_age(line: Regression) -> Floats:
    """The micro levels of a period or cohort effect that the other's width causes."""
    return line.coefficients[2 + len(line.residues[0]) :]


def _marginal_drift(record: Record, age_drift: Refit, names: list[str]) -> list[Evaluated]:
    """The drift of the age-drift model, under each of the names."""
    space = record.space
    lines = [Regression(space, a, np.ones(len(space.grid.scales[a]))) for a in (PERIOD, COHORT)]
    curves = [Curve(n, Meaning("slope"), (lines[0].slope + lines[1].slope)[None]) for n in names]
    return [evaluate(name, curves, age_drift[0][s]) for s, name in enumerate(record.names)]


def _sequential(
    record: Record, age_drift: Refit, parm: str, each: list[_Choices]
) -> tuple[list[Evaluated], list[Note]]:
    first, *later = parm.split("-")
    estimates, predictor = age_drift if first == "Ad" else refit(record, first)
    sources = dict.fromkeys(range(3), estimates)
    refitted = {}
    for letter in later:
        axis = "APC".index(letter)
        sources[axis], predictor = refit(record, letter, predictor)
        refitted[axis] = _curve(axis, record.space.rows(axis))
    samples = own_cells(record)

    def parts_of(s: int) -> list[Evaluated]:
        curves = [refitted.get(a, own) for a, own in enumerate(_curves(samples[s], each[s])[:3])]
        return [
            evaluate(record.names[s], [curve], sources[axis][s])
            for axis, curve in enumerate(placed(curves, record.level_shift(s)))
        ]

    found, notes = attempt_each(record, parts_of)
    by_axis = [or_blank(record, [own[a] if own else None for own in found]) for a in range(3)]
    return [part for parts in by_axis for part in parts], notes


def _weighting(record: Record, weights: str) -> str:
    """What the cases and the exposure are in this family."""
    if weights == "equal":
        return "unweighted"
    observations = record.observations
    is_binomial = observations.response.family.link.has_odds
    if weights == "exposure" and observations.roles.exposure is not None:
        return "weighted by " + ("trials" if is_binomial else "exposure")
    if weights == "exposure" or observations.is_measurement:
        return "weighted by observations"
    events = "events" if is_binomial else observations.roles.response
    return f"weighted by {'cases' if has_rates(record) else events}"


def _convention(view: View, parm: str, choices: _Choices, leads: Mapping[str, float]) -> str:
    record = view.fit
    levels = "age rates" if has_rates(record) else "the age curve"
    contrasts = "odds ratios" if view.link.has_odds else "ratios"
    contrasts = contrasts if view.has_ratios else "differences"
    lead, other = SCALES[choices.lead], SCALES[choices.other]
    reference = reference_words(record, choices.lead, leads)
    if "-" in parm:
        first, *later = parm.split("-")
        rest = ", then ".join(SCALES["APC".index(letter)] for letter in later)
        return (
            f"{parm}: {levels} in {reference} from the {first} model, then {rest} fitted to "
            "what is left; each step's limits take the earlier ones as known."
        )
    ways = dict.fromkeys((PERIOD, COHORT), _weighting(record, choices.weights))
    for axis, points in choices.points.items():
        ways[axis] = "between {} and {}".format(*(record.label(axis, time) for time in points))
    zero = "on average"
    if choices.other in choices.references:
        zero = f"at {record.label(choices.other, choices.references[choices.other])}"
    elif choices.other in choices.points:
        zero = "there"
    drift = "is left out of both" if choices.has_separate_drift else f"is in the {lead} effect"
    if ways[PERIOD] != ways[COHORT] or choices.points:
        drift += f" ({lead} slope {ways[choices.lead]})"
    is_mixed = any(cells.space.is_mixed for cells in own_cells(record))
    micro = f"; repeating levels are in the age and {lead} effects" if is_mixed else ""
    return (
        f"{parm}: {levels} and {lead} {contrasts} refer to {reference}; the {other} effect has "
        f"no slope ({ways[choices.other]}) and is zero {zero}; the drift {drift}{micro}."
    )

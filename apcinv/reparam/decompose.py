"""Split the change in a mean into cohort replacement and change within cohorts."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from apcinv._utils.arrays import Ints
from apcinv.core.designs import COHORT, FULL, PERIOD
from apcinv.errors import APCError, DataError, NotIdentifiedError, listing, warn
from apcinv.inference.threads import one_thread
from apcinv.models.statsmodels.results import is_statsmodels_result
from apcinv.notes import Note, aside, remedy, warning
from apcinv.presenting.curves import Curve, Evaluated, make_view
from apcinv.presenting.effects import Effects, Meaning
from apcinv.reparam.decompose_sums import EFFECTS, CohortTable, Sums
from apcinv.reparam.pooled import over_imputations
from apcinv.results.record import Record, fit_record
from apcinv.rows.new_rows import predictor_map

# Shares of a wave: the most that passes without a warning, and the most that may lack a match.
_NEGLIGIBLE, _MOST_UNMATCHED = 0.05, 0.5
_ROUNDING = 1e-10
_CONVENTION = (
    "Each is a change in the mean fitted response since the first wave. Change within cohorts "
    "holds ageing and period together, and replacement is the rest of the total."
)


class _Sample(NamedTuple):
    rows: Ints
    table: CohortTable


@one_thread()
@over_imputations
def decompose(fit: object) -> Effects:
    """Split the change since the first wave into cohort replacement and change within cohorts.

    Let m be a cohort's mean fitted response in a wave, and s its share of that wave, both with
    weights and exposure. From one wave to the next, the change within cohorts is the sum of
    (m' - m) (s + s') / 2 over the cohorts seen in both (Kitagawa 1955; Firebaugh 1997). It holds
    ageing and period together. Replacement is the rest of the change in the overall mean. Both
    depend only on fitted values, so they need no assumption about the linear trend.

    Parameters
    ----------
    fit : fit of `APC`

    Returns
    -------
    Effects
        `within_cohort`, `replacement` and `total` at each wave, on the scale of the response.
        Each sample starts from its own first wave, and differences between samples use only the
        waves that all have. Errors are by the delta method. Under a survey design they allow
        that the shares were sampled too; otherwise the rows are taken as given.

    Raises
    ------
    DataError
        If neighbouring waves do not hold the same cohorts, as with five-year ages in single years.

    Examples
    --------
    >>> import apcinv
    >>> gss = apcinv.datasets.load("gss_vocabulary")
    >>> view = apcinv.decompose(apcinv.APC(gss, "vocab", family="gaussian").fit())
    >>> view.to_frame().groupby("effect").estimate.last().round(2).to_dict()
    {'replacement': -0.61, 'total': 0.05, 'within_cohort': 0.66}
    """
    if is_statsmodels_result(fit):
        raise APCError(
            "decompose() takes no statsmodels result. Fit the same formula with "
            "apcinv.APC.from_formula."
        )
    record = fit_record(fit)
    _refuse_unsuited(record)
    samples = [*_samples(record)]
    shared = reduce(np.intersect1d, (sample.table.waves for sample in samples))
    is_compared = len(samples) > 1 and len(shared) > 1
    chains = [(s, sample.table.waves) for s, sample in enumerate(samples)]
    if is_compared:
        chains += [(s, shared) for s, waves in chains if len(waves) > len(shared)]
    said = [*_unmatched(record, samples, chains), *_at_limit(record, samples)]
    for note in said:
        warn(note)
    sums = {s: samples[s].table.sums(waves) for s, waves in chains[: len(samples)]}
    parts = [
        _evaluate(record, record.names[s], samples, {s: 1.0}, sums, samples[s].table.waves)
        for s in sums
    ]
    if is_compared:
        sums |= {s: samples[s].table.sums(waves) for s, waves in chains[len(samples) :]}
        parts += [
            _evaluate(record, name, samples, dict(enumerate(signs)), sums, shared)
            for name, signs in record.differences().items()
        ]
    notes = [*said, *_facts(record, samples, shared)]
    view = make_view(
        record, "decomposition of change", parts, notes=notes, comparisons=record.comparisons()
    )
    return Effects(_CONVENTION, view)


def _refuse_unsuited(fit: Record) -> None:
    fit.refuse_draws("decompose()")
    fit.family.refuse_ordered("decompose()")
    observations, roles = fit.observations, fit.roles
    if not fit.is_additive:
        raise APCError("decompose() takes a fit of apcinv.APC. Fit that model to the same rows.")
    if fit.has_fixed_effects:
        raise NotIdentifiedError(
            "The persons' fixed effects absorb the level of each cohort, which decompose() "
            "compares. Use " + remedy("panel", "random") + "."
        )
    is_table = observations.has_one_row_a_cell and not observations.has_individuals
    has_sizes = roles.exposure is not None or roles.weights is not None
    if is_table and fit.family.counts_events and not has_sizes:
        raise DataError(
            f"A table of counts of {roles.response!r} does not tell each cohort's share of the "
            "population, which decompose() needs. Fit with " + remedy("exposure") + "."
        )


def _samples(fit: Record) -> Iterator[_Sample]:
    observations, weights = fit.observations, fit.row_sizes
    grid, covariates = observations.grid, observations.covariates
    for member, estimate in zip(fit.members, fit.estimate.samples, strict=True):
        rows = observations.samples.rows[member]
        extra = covariates.values[rows] + covariates.centres if covariates else None
        design = predictor_map(fit.space, FULL, grid.times(rows), extra)
        # The solution's own predictor would hold the persons' random levels.
        predictor = design @ estimate.effects
        predictor = np.where(fit.active[rows], predictor, fit.solution.predictor[rows])
        fitted, slope = fit.family.moments(predictor, np.ones(len(rows)))
        if fit.family.takes_logs:
            fitted = slope = np.exp(fitted)
        jacobian = sparse.diags_array(slope) @ design
        periods, cohorts = grid.index[PERIOD, rows], grid.index[COHORT, rows]
        yield _Sample(rows, CohortTable(periods, cohorts, weights[rows], fitted, jacobian))


def _evaluate(
    fit: Record,
    name: Hashable,
    samples: Sequence[_Sample],
    signs: Mapping[int, float],
    sums: Mapping[int, Sums],
    waves: Ints,
) -> Evaluated:
    """A weighted sum of the samples' decompositions over the same waves."""
    value = np.sum([sign * sums[s].value for s, sign in signs.items()], axis=0)
    maps = [sign * sums[s].gradient for s, sign in signs.items()]
    _, se, is_thin, dfs = fit.estimate.subset([*signs]).combined(maps)
    if fit.row_sampling is not None:
        every = [np.zeros_like(maps[0])] * len(fit.observations.samples)
        influence = np.zeros((len(fit.active), len(value)))
        for (s, sign), own in zip(signs.items(), maps, strict=True):
            every[fit.members[s]] = own
            influence[samples[s].rows] = sign * samples[s].table.influence(sums[s])
        se = np.sqrt(np.maximum(se**2 + fit.row_sampling.added(every, influence).diagonal(), 0))
    # What the model rules out, such as any change within cohorts, is zero but for rounding.
    size = max(np.abs(samples[s].table.fitted).max() for s in signs)
    is_zero = np.maximum(np.abs(value), se) <= _ROUNDING * size
    value[is_zero] = se[is_zero] = 0.0
    times, outline = fit.space.grid.scales[PERIOD].times[waves], np.empty((len(waves), 0))
    curves = [Curve(effect, Meaning("change", PERIOD), outline, times) for effect in EFFECTS]
    return Evaluated(name, curves, value, se, None, is_thin & ~is_zero, dfs)


def _unmatched(
    fit: Record, samples: Sequence[_Sample], chains: Sequence[tuple[int, Ints]]
) -> list[Note]:
    """A cohort that one wave happens to lack would pass for one that has entered or left."""
    steps = [
        (samples[s].table.unmatched(*pair), s, pair)
        for s, waves in chains
        for pair in pairwise(waves.tolist())
    ]
    if not steps:
        raise DataError("No sample has two waves, so there is no change to decompose.")
    share, s, pair = max(steps)
    if share <= _NEGLIGIBLE:
        return []
    start, end = (fit.space.grid.scales[PERIOD].labels[wave] for wave in pair)
    whose = f" of {fit.titles[s]}" if len(samples) > 1 else ""
    text = (
        f"In the waves {start} and {end}{whose}, {share:.0%} of the weight lies in cohorts that "
        "the other wave lacks, not counting the oldest and the youngest. "
    )
    fix = (
        "Make ages and periods groups of one width, or wider ones, with "
        + remedy("age_width", python="apcinv.regroup")
        + "."
    )
    if share > _MOST_UNMATCHED:
        raise DataError(text + "Cohorts cannot be followed from wave to wave. " + fix)
    text += "Their change counts as replacement, so change within cohorts is understated."
    return [warning(text + aside(" " + fix), code="unmatched_cohorts")]


def _at_limit(fit: Record, samples: Sequence[_Sample]) -> list[Note]:
    waves = set()
    for rows, table in samples:
        lost = np.bincount(table.periods, table.weights * ~fit.active[rows])
        waves |= {*np.flatnonzero(lost > _NEGLIGIBLE * np.bincount(table.periods, table.weights))}
    if not waves:
        return []
    labels = [fit.space.grid.scales[PERIOD].labels[wave] for wave in sorted(waves)]
    text = (
        f"In {listing(labels)}, over {_NEGLIGIBLE:.0%} of the weight lies in groups with no events "
        "or only events. Their fitted values count as exact, so the errors may be too small."
    )
    return [warning(text + aside(" Merge those groups."), code="decomposition_at_limit")]


def _facts(fit: Record, samples: Sequence[_Sample], shared: Ints) -> Iterator[str]:
    if len(samples) > 1 and len(shared) < 2:
        text = "No two waves are common to all samples, so no differences are given."
        yield Note(text, code="own_waves")
    elif any(len(sample.table.waves) > len(shared) for sample in samples):
        first = fit.space.grid.scales[PERIOD].labels[shared[0]]
        yield Note(
            "Each sample starts from its own first wave. Differences use only the "
            f"{len(shared)} waves that all samples have, and start from {first}.",
            code="own_waves",
        )
    if fit.row_sampling is None:
        yield "The errors take the cohorts' shares, and the rows within them, as given."
    else:
        yield "The errors allow that the cohorts' shares were sampled too."
    if fit.family.takes_logs:
        yield "A row's fitted response is its median: the exponential of the predictor."

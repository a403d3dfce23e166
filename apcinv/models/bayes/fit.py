"""Build the latent model, sample it, and make the record."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from apcinv._utils.arrays import Floats
from apcinv.core.canonical import ParameterMap
from apcinv.core.designs import DESIGNS
from apcinv.core.random_walks import Walk
from apcinv.errors import APCError, DataError, counted, listing, warn
from apcinv.fitting.fitter import Fitter
from apcinv.inference.estimate import Estimate
from apcinv.inference.families import Response
from apcinv.inference.mcmc.latent import LatentModel
from apcinv.inference.mcmc.sampler import sample
from apcinv.inference.solving.solver import Fitted
from apcinv.inference.solving.terms import Layout, Term
from apcinv.models.bayes.priors import read_hyperpriors, read_walks
from apcinv.notes import Note, aside, remedy, warning
from apcinv.results.posterior import MAX_STORED, PosteriorDraws, precision_names
from apcinv.results.record import Record
from apcinv.samples.restriction import Restriction

MAX_FIELD, MAX_CHAINS = 1500, 64
MAX_FACTORS = 20_000_000
# The warm-up holds as much as this many draws of this many chains.
_WARM_DRAWS, _WARM_CHAINS = 600, 4
MAX_RHAT, MIN_ESS = 1.01, 400


@dataclass(frozen=True, eq=False)
class Priors:
    """As the user gave them, so that they can be laid over other rows."""

    walks: Any
    hyperpriors: Mapping[str, tuple[float, float]] | None
    covariates: Mapping[int, tuple[Any, float]]
    has_cells: bool


@dataclass(frozen=True, eq=False)
class Sampler:
    """The priors laid over one set of rows."""

    fitter: Fitter
    priors: Priors
    walks: list[Walk]
    latent: LatentModel

    @classmethod
    def build(cls, fitter: Fitter, priors: Priors) -> "Sampler":
        walks = read_walks(priors.walks, fitter.space.grid.scales, priors.covariates)
        if not walks:
            raise APCError("priors= drops every effect. Keep at least one.")
        if walks[-1].stop > MAX_FIELD:
            raise DataError(
                f"The effects have {walks[-1].stop:,} values, and the limit is {MAX_FIELD:,}. "
                "Merge groups with apcinv.regroup."
            )
        return cls(fitter, priors, walks, _latent_model(fitter, walks, priors))

    def run(self, draws: int, chains: int, seed: int | None) -> tuple[Record, "Parameters"]:
        self._check_size(draws, chains)
        entropy: Any = np.random.SeedSequence(seed).entropy
        fitter, rng = self.fitter, np.random.default_rng(entropy)
        drawn = PosteriorDraws(
            self.latent, self.walks, sample(self.latent, draws, chains, rng), entropy
        )
        if not np.isfinite(drawn.effective_parameters):
            raise DataError(
                "The chains drifted without bound, as they do when the events are too few to "
                "settle the level and the trends. Use more data, or merge sparse groups."
            )
        restriction = Restriction(DESIGNS["".join("APC"[walk.axis] for walk in self.walks)])
        vectors = drawn.vectors(fitter.space)
        parameters = Parameters.of(drawn, vectors, fitter.canonical.of(restriction.common, {}))
        predictor = drawn.predictors.mean(axis=1)[fitter.space.grid.cell_codes[1]]
        record = Record(
            fitter,
            (0,),
            np.ones(len(predictor), dtype=bool),
            restriction=restriction,
            solution=Fitted(fitter.response, predictor, round(drawn.effective_parameters)),
            estimate=Estimate.of_draws(vectors, fitter.space.gauge),
            df=np.inf,
            diagnose=parameters.doubts,
            refit=partial(_refit, self.priors),
            draws=drawn,
        )
        for note in record.doubts:
            warn(note)
        return record, parameters

    def _check_size(self, draws: int, chains: int) -> None:
        cells, values = self.latent.design.shape
        most = min(MAX_CHAINS, MAX_FACTORS // values**2)
        if chains > most:
            raise APCError(
                f"{chains:,} chains are past the limit of {most} chains for effects with "
                f"{values:,} values. Ask for fewer; they are nearly independent."
            )
        kept = max(int(draws) * int(chains), _WARM_DRAWS * max(chains, _WARM_CHAINS))
        if kept * (cells + 3 * values) > MAX_STORED:
            raise APCError(
                f"{chains:,} chains of {draws:,} draws over {cells:,} cells, with their warm-up, "
                f"are past the limit of {MAX_STORED:,} stored values. Ask for fewer, or merge "
                "groups with apcinv.regroup."
            )


@dataclass(frozen=True, eq=False)
class Parameters:
    """Draws of the canonical parameter and the log precisions, and how well they converged.

    Only identified quantities are judged: the raw effects wander along the trend.
    """

    names: list[str]
    values: Floats
    ess: Floats
    rhat: Floats

    @classmethod
    def of(cls, drawn: PosteriorDraws, vectors: Floats, mapping: ParameterMap) -> "Parameters":
        names = [parameter.name for parameter in mapping.parameters]
        names += [f"log_precision_{name}" for name in drawn.log_precisions]
        values = np.vstack([mapping.matrix @ vectors, *drawn.log_precisions.values()])
        return cls(names, values, *convergence(values.reshape(-1, *drawn.shape)))

    def doubts(self, fit: Record) -> list[Note]:
        if fit.draws and fit.draws.shape[1] == 1:
            text = "With one chain convergence cannot be judged." + aside(" Use chains=4.")
            return [warning(text, code="one_chain")]
        poor = np.flatnonzero(~((self.rhat <= MAX_RHAT) & (self.ess >= MIN_ESS)))
        if not len(poor):
            return []
        names = listing([self.names[i] for i in poor], limit=4)
        more = remedy("draws", command="the job's number of iterations")
        fix = "; if that does not help, drop heterogeneity terms or merge sparse groups."
        text = (
            "The chains have not converged for "
            + aside(names, instead=counted(len(poor), "parameter"))
            + f": R-hat is up to {np.max(self.rhat):.3f} and the effective sample size down to "
            f"{np.min(self.ess):.0f}."
        )
        return [warning(text + aside(" Raise " + more + fix), code="not_converged")]


def convergence(values: Floats) -> tuple[Floats, Floats]:
    """The bulk effective sample size and rank-normalised R-hat of Vehtari and others (2021).

    `values` are quantities by draws by chains. One chain has no R-hat.
    """
    from arviz_stats.base import array_stats

    chains = values.transpose(0, 2, 1)
    with np.errstate(all="ignore"):
        return array_stats.ess(chains, method="bulk"), array_stats.rhat(chains, method="rank")


def _refit(priors: Priors, old: Record, fitter: Fitter) -> Record:
    assert old.draws is not None
    return Sampler.build(fitter, priors).run(*old.draws.shape, old.draws.entropy)[0]


def _latent_model(fitter: Fitter, walks: list[Walk], priors: Priors) -> LatentModel:
    cells, cell_of_row = fitter.space.grid.cell_codes
    count = cells.shape[1]
    y, exposure = (
        np.bincount(cell_of_row, v) for v in (fitter.observations.events, fitter.response.exposure)
    )
    index, sizes, factors = [np.zeros(count, dtype=int)], [1], [np.ones(count)]
    for walk in [own for own in walks for _ in own.names]:
        groups = cells[walk.axis]
        index.append(walk.scale.positions[groups])
        sizes.append(walk.length)
        factors.append(walk.factors(walk.scale.times)[groups])
    terms = [Term(axis, factor=factor) for axis, factor in enumerate(factors)]
    layout = Layout(np.array(index), tuple(sizes))
    shapes, rates = read_hyperpriors(priors.hyperpriors, precision_names(walks, priors.has_cells))
    longest = max(walks, key=lambda walk: walk.length)
    return LatentModel(
        Response(fitter.response.family, y, exposure, np.ones(count)),
        layout.totals(terms, np.ones(count), np.arange(count), count),
        [rows for walk in walks for rows in walk.differences(walks[-1].stop)],
        shapes,
        rates,
        slice(longest.start, longest.start + longest.length),
    )

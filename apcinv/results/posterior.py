"""The part of a record that only a posterior has."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apcinv._utils.arrays import Floats
from apcinv.core.random_walks import Walk
from apcinv.core.space import EffectSpace
from apcinv.errors import APCError
from apcinv.inference.estimate import describe_draws
from apcinv.inference.mcmc.latent import LatentModel
from apcinv.inference.mcmc.sampler import Draws

MAX_STORED = 70_000_000


@dataclass(frozen=True, eq=False)
class PosteriorDraws:
    """Every array has one column a draw. Cells come by age and then period."""

    latent: LatentModel
    walks: list[Walk]
    chains: Draws
    entropy: int

    @property
    def shape(self) -> tuple[int, int]:
        """The draws of each chain, and the number of chains."""
        return self.chains.x.shape[0], self.chains.x.shape[1]

    @property
    def field(self) -> Floats:
        return _by_draw(self.chains.x)

    @property
    def predictors(self) -> Floats:
        return _by_draw(self.chains.predictor)

    @property
    def rates(self) -> Floats:
        return self.latent.response.family.rate(self.predictors)

    @property
    def log_precisions(self) -> dict[str, Floats]:
        names = precision_names(self.walks, self.latent.has_cells)
        return dict(zip(names, _by_draw(self.chains.log_precisions), strict=True))

    @property
    def cell_terms(self) -> Floats:
        return self.predictors - self.latent.design @ self.field

    def describe_cell_terms(self, alpha: float) -> dict[str, Floats]:
        if not self.latent.has_cells:
            raise APCError("The model has no cell heterogeneity. Give it overdispersion=True.")
        terms = self.cell_terms
        return describe_draws(terms, alpha) | {"positive": (terms > 0).mean(axis=1)}

    @cached_property
    def deviances(self) -> Floats:
        draws, response = self.predictors.T, self.latent.response
        chunks = np.array_split(draws, 1 + draws.size // 2_000_000)
        return np.concatenate([response.unit_deviances(chunk).sum(axis=1) for chunk in chunks])

    @property
    def effective_parameters(self) -> float:
        at_mean = self.latent.response.unit_deviances(self.predictors.mean(axis=1))
        return float(self.deviances.mean()) - float(at_mean.sum())

    @property
    def has_raw_effects(self) -> bool:
        walks = self.walks
        is_rw1 = all(walk.order == 1 for walk in walks) and sum(walk.het for walk in walks) < 2
        return is_rw1 or len(walks) < 3 or any(walk.covariate for walk in walks)

    @property
    def raw_effects(self) -> dict[str, Floats]:
        values = {"level": self.field[:1].copy()}
        for walk in self.walks:
            path, name = walk.path(self.field, walk.scale.positions), walk.scale.name
            if walk.covariate:
                values[name] = walk.factors(walk.scale.times)[:, None] * path
                values[f"{name}_coefficient"] = path
            else:
                values[name] = path - path.mean(axis=0)
                values["level"] += path.mean(axis=0)
        return values

    def vectors(self, space: EffectSpace) -> Floats:
        """The effects vector, with the intercept in the age effect."""
        field = self.field
        vectors = np.zeros((space.size, field.shape[1]))
        vectors[space.slices[0]] = field[0]
        for walk in self.walks:
            factors = walk.factors(walk.scale.times)[:, None]
            vectors[space.slices[walk.axis]] += factors * walk.path(field, walk.scale.positions)
        return vectors


def precision_names(walks: list[Walk], has_cells: bool) -> list[str]:
    names = [name for walk in walks for name in walk.names]
    return [*names, "cell"] if has_cells else names


def _by_draw(draws: Floats) -> Floats:
    return draws.reshape(-1, draws.shape[2]).T

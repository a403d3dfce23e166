"""Link functions, and what each makes of a level and of a contrast."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit, logit

from apcinv._utils.arrays import Floats


@dataclass(frozen=True)
class Link:
    """The function g in g(mean) = predictor.

    A link of another package's model, such as probit, has only its name. Its effects can then be
    shown only on the predictor's scale.
    """

    name: str
    forward: Callable[[Floats], Floats] = field(default=np.asarray, compare=False)
    inverse: Callable[[Floats], Floats] = field(default=np.asarray, compare=False)
    is_additive: bool = False  # a contrast is a difference of means
    is_multiplicative: bool = False  # its exponential is a ratio of means
    has_odds: bool = False  # its exponential is an odds ratio, and a level a probability

    @property
    def has_ratios(self) -> bool:
        return self.is_multiplicative or self.has_odds

    @property
    def has_response_scale(self) -> bool:
        return self.is_additive or self.has_ratios

    def slope(self, mean: Floats) -> Floats:
        """The derivative of the mean in the predictor, at these means."""
        if self.has_odds:
            return mean * (1 - mean)
        return mean if self.is_multiplicative else 1 + 0 * mean


IDENTITY = Link("identity", is_additive=True)
LOG = Link("log", np.log, np.exp, is_multiplicative=True)
LOGIT = Link("logit", logit, expit, has_odds=True)


def link_named(name: str) -> Link:
    return next((link for link in (IDENTITY, LOG, LOGIT) if link.name == name), Link(name))

"""The likelihood of the ordered logit (McCullagh 1980), row by row.

For answers 0 to K - 1 and the logistic function F, P(y <= k) = F(t_k - eta). The first threshold is
zero, so eta is the log odds of any answer above the lowest, and K - 2 thresholds are free. With
a = t_y - eta and b = t_(y-1) - eta, a row's log likelihood is::

    log(F(a) - F(b)) = log F(a) + log F(-b) + log(1 - exp(b - a)).

Each term is concave, and the last does not depend on eta.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, log_expit

from apcinv._utils.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class OrderedRows:
    """Derivatives at one `predictor` and the free `thresholds`, each for a weight of one."""

    answers: Ints
    predictor: Floats
    thresholds: Floats

    @property
    def loglik(self) -> Floats:
        upper, lower = self._limits
        return log_expit(upper) + log_expit(-lower) + np.log(-np.expm1(-self._gaps))[self.answers]

    @cached_property
    def score(self) -> Floats:
        """In the predictor. Between two thresholds it is never exactly zero, so it can divide."""
        above, below = self._tails
        is_inner = (self.answers > 0) & (self.answers <= len(self.thresholds))
        return np.where(is_inner & (above == below), 1e-30, below - above)

    @property
    def information(self) -> Floats:
        """Minus the second derivative in the predictor."""
        return self._densities[0] + self._densities[1]

    @property
    def threshold_scores(self) -> Floats:
        """Of shape (rows, free thresholds)."""
        (above, below), push = self._tails, self._push[self.answers]
        return self._spread(above + push, -below - push)

    @property
    def score_ratios(self) -> Floats:
        """Columns that the predictor's score takes to the thresholds' scores."""
        score = self.score
        return self.threshold_scores / np.where(score == 0, np.inf, score)[:, None]

    @property
    def cross_derivatives(self) -> Floats:
        """The second derivatives in the predictor and each free threshold."""
        return self._spread(*self._densities)

    def loadings(self, information: Floats) -> Floats:
        """Columns Z such that X'WZ is the information between the effects and the thresholds."""
        return self.cross_derivatives / -np.where(information > 0, information, np.inf)[:, None]

    def threshold_information(self, weights: Floats) -> Floats:
        """Minus the thresholds' second derivatives, summed over the rows with these weights."""
        count = len(self._gaps)
        upper, lower = (np.bincount(self.answers, weights * f, count) for f in self._densities)
        gap = np.bincount(self.answers, weights, count) * self._push * (1 + self._push)
        beside = np.diag(gap[2:-1], 1)
        return np.diag((upper + gap)[1:-1] + (lower + gap)[2:]) - beside - beside.T

    def _spread(self, upper: Floats, lower: Floats) -> Floats:
        """Put each row's two values under the free thresholds above and below its answer."""
        result, rows = np.zeros((len(upper), len(self._gaps) + 1)), np.arange(len(upper))
        result[rows, self.answers + 1], result[rows, self.answers] = upper, lower
        return np.ascontiguousarray(result[:, 2:-1])

    @cached_property
    def _gaps(self) -> Floats:
        return np.diff(edges(self.thresholds))

    @cached_property
    def _push(self) -> Floats:
        """For each answer, the derivative of log(1 - exp(-gap)) in its gap."""
        return np.exp(-self._gaps) / -np.expm1(-self._gaps)

    @cached_property
    def _limits(self) -> tuple[Floats, Floats]:
        ends, finite = edges(self.thresholds), self.predictor.clip(-1e300, 1e300)
        return ends[self.answers + 1] - finite, ends[self.answers] - finite

    @cached_property
    def _tails(self) -> tuple[Floats, Floats]:
        """The probabilities of a higher answer than the row's, and of a lower one."""
        return expit(-self._limits[0]), expit(self._limits[1])

    @cached_property
    def _densities(self) -> tuple[Floats, Floats]:
        above, below = self._tails
        return above * (1 - above), below * (1 - below)


def edges(thresholds: Floats) -> Floats:
    """The K + 1 ends of the answers' intervals, from the free thresholds."""
    return np.concatenate([[-np.inf, 0], thresholds, [np.inf]])


def probabilities(predictor: Floats, thresholds: Floats) -> Floats:
    """Of each answer, in shape (rows, answers)."""
    return np.diff(expit(edges(thresholds) - predictor.clip(-1e300, 1e300)[:, None]), axis=1)


def probability_of(answer: int, predictor: Floats, thresholds: Floats) -> tuple[Floats, Floats]:
    """One answer's probability, and its derivatives in all K - 1 thresholds, the first included.

    Its derivative in the predictor is minus their sum.
    """
    ends, finite = edges(thresholds), predictor.clip(-1e300, 1e300)
    lower, upper = expit(ends[answer] - finite), expit(ends[answer + 1] - finite)
    slopes = np.zeros((len(ends), len(predictor)))
    slopes[answer], slopes[answer + 1] = -lower * (1 - lower), upper * (1 - upper)
    return upper - lower, slopes[1:-1]

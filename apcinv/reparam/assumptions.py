"""Assumptions about the shape of an effect, for `bounds`."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from apcinv._utils.arrays import Floats
from apcinv.errors import APCError, check_choice


@dataclass(frozen=True)
class Slope:
    """Assume that an effect's least-squares slope, a year, lies within limits.

    Parameters
    ----------
    lower, upper : float, optional
        On the predictor scale. ``lower=0`` assumes only the sign.
    start, end : optional
        The groups over which the slope is taken; by default all.

    Examples
    --------
    >>> import apcinv
    >>> print(apcinv.Slope(lower=0))
    slope at least 0
    """

    lower: float | None = None
    upper: float | None = None
    start: object = None
    end: object = None

    def __post_init__(self) -> None:
        limits = [limit for limit in (self.lower, self.upper) if limit is not None]
        are_numbers = all(isinstance(limit, Real) and not math.isnan(limit) for limit in limits)
        if not (limits and are_numbers and limits == sorted(limits)):
            raise APCError(
                f"Slope(lower={self.lower!r}, upper={self.upper!r}): give one or two numbers, "
                "with lower no more than upper."
            )

    def __str__(self) -> str:
        limits = {"at least": self.lower, "at most": self.upper}
        text = " and ".join(f"{word} {v:g}" for word, v in limits.items() if v is not None)
        return f"slope {text}{_span(self.start, self.end)}"


@dataclass(frozen=True)
class Monotone:
    """Assume that an effect never falls, or never rises, from one group to the next.

    Parameters
    ----------
    direction : {'increasing', 'decreasing'}
    start, end : optional
        The first and the last group that it holds for; by default all.

    Examples
    --------
    >>> import apcinv
    >>> print(apcinv.Monotone("increasing", 30, 70))
    increasing from 30 to 70
    """

    direction: str
    start: object = None
    end: object = None

    def __post_init__(self) -> None:
        check_choice("direction", self.direction, ("increasing", "decreasing"))

    def __str__(self) -> str:
        return self.direction + _span(self.start, self.end)


def inequalities(assumption: Slope | Monotone, times: Floats) -> tuple[Floats, Floats]:
    """Weights on the effect at these times, and the least value that each row may take."""
    if isinstance(assumption, Monotone):
        sign = 1 if assumption.direction == "increasing" else -1
        return sign * np.diff(np.eye(len(times)), axis=0), np.zeros(len(times) - 1)
    centred = times - times.mean()
    limits = [(1, assumption.lower), (-1, assumption.upper)]
    signs, values = np.array([pair for pair in limits if pair[1] is not None], dtype=float).T
    return np.outer(signs, centred / (centred @ centred)), signs * values


def _span(start: object, end: object) -> str:
    return ("" if start is None else f" from {start}") + ("" if end is None else f" to {end}")

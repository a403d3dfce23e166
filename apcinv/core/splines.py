"""Splines, each held as its values at a few nodes, so that nodes play the part of groups."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from apcinv._utils.arrays import Floats
from apcinv.core.scale import Scale
from apcinv.data.labels import SCALES
from apcinv.errors import APCError, DataError, check_choice
from apcinv.notes import remedy

Knots = int | Sequence[float] | None
MAX_KNOTS = 500


@dataclass(frozen=True)
class Splines:
    """Smooth effects in place of one parameter a group.

    Parameters
    ----------
    kind : {'natural', 'cubic', 'linear'}
        Natural splines are straight beyond the outer knots. In the other kinds the outer knots
        only mark the range, and the end pieces continue beyond them.
    age, period, cohort : int or list of float, optional
        The knots, outer ones included, or how many to place at quantiles of the events.
        For a binomial response these are the rarer of the two outcomes.
        A scale that is left out keeps one parameter a group.

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("dk_lung_cancer_triangles")
    >>> splines = apcinv.Splines(age=6, period=5, cohort=[1875, 1895, 1905, 1915, 1925, 1940])
    >>> apcinv.APC(lung, "cases", exposure="person_years", splines=splines).fit().df_resid
    206
    """

    kind: str = "natural"
    age: Knots = None
    period: Knots = None
    cohort: Knots = None

    def __post_init__(self) -> None:
        check_choice("kind", self.kind, ("natural", "cubic", "linear"))
        for scale in SCALES:
            object.__setattr__(self, scale, check_knots(scale, getattr(self, scale)))
        if self.age is None and self.period is None and self.cohort is None:
            raise APCError("Splines() needs knots, as in Splines(age=6, period=5, cohort=6).")


def smooth_scales(splines: object, smooth: object = False) -> frozenset[str]:
    """The names of the scales that `splines=` gives knots for, or all under `smooth=True`."""
    if not isinstance(smooth, bool | np.bool_):
        raise APCError(f"smooth={smooth!r} must be True or False. The data choose the amount.")
    if smooth and splines is not None:
        raise APCError(
            remedy("smooth", True, command="--smooth")
            + " lets the data choose how smooth the effects are, and "
            + remedy("splines", command="--knots")
            + " fixes that by knots. Give one or the other."
        )
    if smooth:
        return frozenset(SCALES)
    if splines is None:
        return frozenset()
    if not isinstance(splines, Splines):
        raise APCError(f"splines={splines!r} must be like Splines(age=6, period=5, cohort=6).")
    return frozenset(scale for scale in SCALES if getattr(splines, scale) is not None)


def check_knots(argument: str, knots: Any) -> Knots:
    """Return a count, or the knots as a sorted tuple."""
    if knots is None or (isinstance(knots, Integral) and 2 <= int(knots) <= MAX_KNOTS):
        return None if knots is None else int(knots)
    try:
        values = np.sort(np.asarray(knots, dtype=float))
    except (TypeError, ValueError):
        values = np.zeros(0)
    is_list = values.ndim == 1 and 2 <= len(values) <= MAX_KNOTS
    if not (is_list and np.isfinite(values).all() and (np.diff(values) > 1e-3).all()):
        written = ",".join(map(str, knots)) if isinstance(knots, list) else knots
        raise APCError(
            remedy(argument, knots, command=f"--knots {argument}={written}")
            + f" are not knots. Give a number of knots from 2 to {MAX_KNOTS}, "
            "or a list of that many distinct times."
        )
    return tuple(values.tolist())


@dataclass(frozen=True, eq=False)
class Spline:
    """A spline space in its cardinal basis: f(t) = sum over j of f(node j) * b_j(t).

    Each b_j is the interpolating spline that is one at node j and zero at the others (de Boor
    1978). Lines lie in the space, so double differences over the nodes identify its curvature.
    Carstensen (2007) applies splines to age-period-cohort models.

    Attributes
    ----------
    kind : {'natural', 'cubic', 'linear'}
        A cubic spline has two more nodes than knots. In the others the knots are the nodes.
    knots : ndarray, shape (knots,)
        Increasing, with the outer ones.
    is_penalised : bool
        Whether the knots are merely the groups, and a penalty does the smoothing.
    """

    kind: str
    knots: Floats
    is_penalised: bool = False

    @cached_property
    def nodes(self) -> Floats:
        if self.kind != "cubic":
            return self.knots
        # The Greville sites, at which interpolation by B-splines is always well posed.
        sites = np.convolve(self._padded[1:-1], np.ones(3), mode="valid") / 3
        return sites.clip(self.knots[0], self.knots[-1])

    def basis(self, times: Floats) -> Floats:
        """The values b_j(t), of shape (times, nodes)."""
        if self.kind != "natural":
            return self._interpolant(times)
        inside = times.clip(self.knots[0], self.knots[-1])
        return self._interpolant(inside) + (times - inside)[:, None] * self._interpolant(inside, 1)

    @property
    def _padded(self) -> Floats:
        return np.pad(self.knots, 3, mode="edge")

    @cached_property
    def _interpolant(self) -> Any:
        from scipy.interpolate import make_interp_spline

        settings: dict[str, dict[str, Any]] = {
            "natural": {"bc_type": "natural"},
            "cubic": {"t": self._padded},
            "linear": {"k": 1},
        }
        return make_interp_spline(self.nodes, np.eye(len(self.nodes)), **settings[self.kind])


def make_spline(kind: str, knots: int | Sequence[float], scale: Scale, events: Floats) -> Spline:
    """Take the knots as given, or place them by the events in each of the scale's groups."""
    if isinstance(knots, int):
        is_natural = kind == "natural"
        shares = (np.arange(knots) + 0.5) / knots if is_natural else np.linspace(0, 1, knots)
        placed = _quantiles(scale.times, events, shares)
    else:
        placed = np.array(knots)
        if placed[-1] <= scale.times[0] or placed[0] >= scale.times[-1]:
            raise DataError(
                f"The {scale.name} knots {list(knots)} lie outside the data, which run from "
                f"{scale.extent}. Place them within."
            )
    spline = Spline(kind, placed)
    if len(spline.nodes) > len(scale):
        raise DataError(
            f"{len(placed)} {scale.name} knots need {len(spline.nodes)} groups, but the data "
            f"have {len(scale)}. Use fewer knots."
        )
    return spline


def _quantiles(times: Floats, events: Floats, shares: Floats) -> Floats:
    """Quantiles of the events, each group's spread over its interval so that no knots tie."""
    edges = np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]])
    cumulative = np.concatenate([[0], np.cumsum(events + 1e-12 * events.sum())])
    return np.interp(shares * cumulative[-1], cumulative, edges)

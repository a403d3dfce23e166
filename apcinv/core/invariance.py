"""Decide, in exact arithmetic, whether a combination of effects is invariant."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

from apcinv.core.double_differences import double_differences
from apcinv.core.grid import SIGNS
from apcinv.core.space import EffectSpace
from apcinv.data.labels import SCALES

# Weights on effects, by axis and time.
Combination = Mapping[tuple[int, float], Fraction]
LEVEL, TREND, MICRO = "level", "trend", "micro"


def exact(number: float) -> Fraction:
    """Undo the rounding of a number such as 41.666667."""
    return Fraction(number).limit_denominator(10_000)


@dataclass(frozen=True, eq=False)
class Transformations:
    """The changes of the effects that leave the predictor alone: Nielsen (2025), equation 26."""

    space: EffectSpace

    def dependence(self, combination: Combination) -> list[tuple[str, str]]:
        """What the combination moves with, as (kind, the scales concerned); empty if invariant."""
        import sympy

        total = sum(
            (
                sympy.Rational(weight) * self._change(axis, time)
                for (axis, time), weight in combination.items()
            ),
            sympy.S.Zero,
        )
        found = sorted(str(symbol).split(":") for symbol in sympy.expand(total).free_symbols)
        return list(dict.fromkeys((name[0], name[1]) for name in found))

    def nearest(self, combination: Combination) -> dict[tuple[int, float], Fraction]:
        """An invariant combination like this one; empty if the scale has no double difference.

        It keeps to the same groups if it can, and is otherwise the double difference that
        points most nearly the same way.
        """
        import sympy

        keys = list(combination)
        changes = sympy.Matrix([self._change(*key) for key in keys])
        basis = changes.jacobian(sorted(changes.free_symbols, key=str)).T.nullspace()
        if basis:
            span, given = (
                sympy.Matrix.hstack(*basis),
                sympy.Matrix([*map(sympy.Rational, combination.values())]),
            )
            closest = span * (span.T * span).solve(span.T * given)
            if any(closest):
                return {key: Fraction(str(w)) for key, w in zip(keys, closest, strict=True) if w}
        axes = {axis for axis, _ in keys}
        candidates = [each for axis in sorted(axes) for each in self._double_differences(axis)]

        def alignment(candidate: Combination) -> float:
            product = sum(w * combination.get(key, 0) for key, w in candidate.items())
            return round(float(product**2 / sum(w**2 for w in candidate.values())), 12)

        ranked = sorted(candidates, key=alignment)
        return dict(ranked[-1]) if ranked else {}

    def _change(self, axis: int, time: float) -> Any:
        """How one effect changes, in symbols named kind:scales:number."""
        import sympy

        elapsed = self._elapsed(axis, time)
        change = sympy.Symbol(f"{LEVEL}:{SCALES[axis]}")
        change += SIGNS[axis] * sympy.Rational(elapsed) * sympy.Symbol(f"{TREND}:")
        partners = [other for other in (2, 1, 0) if other != axis]
        for partner, lag in zip(partners, self.space.nodes[axis].lags, strict=True):
            # The two scales' times agree, up to sign, modulo the third one's width.
            side = 1 if axis < partner else -1
            residue = side * SIGNS[axis] * elapsed % lag if lag > 1 else 0
            if residue:
                pair = " and ".join(SCALES[each] for each in sorted((axis, partner)))
                change += side * sympy.Symbol(f"{MICRO}:{pair}:{residue}")
        return change

    def _elapsed(self, axis: int, time: float) -> Fraction:
        """The time since one observed cell, in steps of the grid if there is one."""
        return exact((time - self._origin[axis]) / (self.space.grid.divisor or 1.0))

    @cached_property
    def _origin(self) -> list[float]:
        grid = self.space.grid
        return [float(s.times[i]) for s, i in zip(grid.scales, grid.index[:, 0], strict=True)]

    def _double_differences(self, axis: int) -> list[Combination]:
        scale = replace(self.space.grid.scales[axis], lags=self.space.nodes[axis].lags)
        times = scale.times.tolist()
        return [
            {(axis, times[group]): exact(weight) for group, weight in sorted(contrast.items())}
            for contrast in double_differences(scale)
        ]

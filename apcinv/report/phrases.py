"""Numbers and lists as they stand in a sentence."""

import math
from collections.abc import Sequence

from apcinv.tables.content import decimals_by_error


def p_value(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def in_words(items: Sequence[str], joint: str = "and") -> str:
    """Such as 'a, b and c'."""
    return f" {joint} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def with_limits(estimate: float, lower: float, upper: float, unit: str = "") -> str:
    """Such as '-2.02% a year (95% limits -2.13 to -1.91)'. The limits' width sets the digits."""
    width = (upper - lower) or abs(estimate) or 1
    (decimals,) = decimals_by_error([width]) or [2]
    first, low, high = (
        f"{round(v, decimals) + 0.0:,.{decimals}f}" for v in (estimate, lower, upper)
    )
    return f"{first}{unit}" + (f" (95% limits {low} to {high})" if math.isfinite(width) else "")

"""The designs: which functions of age, period and cohort a predictor may use.

Each sets parts of the canonical parameter to zero, such as the period double differences in AC. A
series T instead sets dd(beta) = psi * dd(T). See Nielsen (2025), "Restrictions on the
age-period-cohort parameters". Designs form a lattice: `<=` is nesting, `|` the sum of two spaces
and `&` their intersection.
"""

from dataclasses import dataclass

from apcinv.errors import APCError
from apcinv.notes import remedy

AGE, PERIOD, COHORT = 0, 1, 2
_ALL = frozenset({AGE, PERIOD, COHORT})

DESIGN_NAMES = (
    *("APC", "AP", "AC", "PC", "Ad", "Pd", "Cd"),
    *("A", "P", "C", "t", "tA", "tP", "tC", "1"),
)


@dataclass(frozen=True)
class Design:
    """A space of predictors.

    `free` scales may take any shape. `trends` are the scales whose line and micro levels are
    in the space; two of them imply the third. `series` holds (column, scale) pairs.
    """

    free: frozenset[int] = frozenset()
    trends: frozenset[int] = frozenset()
    level: bool = True
    series: frozenset[tuple[str, int]] = frozenset()

    def __le__(self, other: "Design") -> bool:
        return (
            self.free <= other.free
            and self.trends <= other.trends
            and self.level <= other.level
            and all(item in other.series or item[1] in other.free for item in self.series)
        )

    def __or__(self, other: "Design") -> "Design":
        free = self.free | other.free
        return Design(
            free,
            _closure(self.trends | other.trends),
            self.level or other.level,
            frozenset(item for item in self.series | other.series if item[1] not in free),
        )

    def __and__(self, other: "Design") -> "Design":
        """What both hold, apart from micro levels that two different scales may have alike."""
        free = self.free & other.free
        series = [
            item
            for one, two in ((self, other), (other, self))
            for item in one.series
            if item in two.series or item[1] in two.free
        ]
        return Design(
            free, self.trends & other.trends, self.level and other.level, frozenset(series)
        )

    @property
    def has_plane(self) -> bool:
        return self.trends == _ALL

    @property
    def name(self) -> str:
        letters = "".join("APC"[axis] for axis in sorted(self.free))
        if not self.level:
            return "0"
        if letters:
            base = letters + ("d" if len(letters) == 1 and self.has_plane else "")
        elif self.has_plane:
            base = "t"
        else:
            base = "".join("t" + "APC"[axis] for axis in self.trends) or "1"
        return "+".join([base, *sorted(column for column, _ in self.series)])


def _closure(trends: frozenset[int]) -> frozenset[int]:
    return _ALL if len(trends) > 1 else trends


def _from_name(name: str) -> Design:
    axes = frozenset(axis for axis in _ALL if "APC"[axis] in name)
    trends = _ALL if name == "t" or name.endswith("d") else _closure(axes)
    return Design(frozenset() if name.startswith("t") else axes, trends, level=name != "0")


DESIGNS = {name: _from_name(name) for name in (*DESIGN_NAMES, "0")}
FULL, ZERO = DESIGNS["APC"], DESIGNS["0"]


def split_design(text: object, argument: str) -> tuple[Design, list[str]]:
    """Split 'AC+index' into the design AC and the names of its series."""
    base, *series = (part.strip() for part in str(text).split("+"))
    if base not in DESIGNS:
        raise APCError(
            remedy(argument, text) + f" is not a design. Choose from {' '.join(DESIGN_NAMES)}, "
            "'0' for no difference between samples, or add a series as in 'AC+index'."
        )
    return DESIGNS[base], series

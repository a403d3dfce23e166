"""Parse linear restrictions such as '2*a[1990] - b = 0'. Nothing is evaluated."""

import re
from bisect import bisect
from collections import defaultdict
from collections.abc import Collection
from fractions import Fraction
from itertools import pairwise

from apcinv.errors import APCError

MAX_CHARACTERS = 10_000
_MAX_DEPTH = 50
_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][-+]?\d{1,2})?)(?![\d.])
      | (?P<name>[^\W\d][\w.]*)\s*(?:\[(?P<inside>(?:'[^']*'|"[^"]*"|[^\]'"])*)\])?
      | (?P<sign>==?|[-+*/(),−])
    )""",
    re.VERBOSE,
)

_NAME_END = re.compile(r"(?<=\S)(?=\s*(?:[-+*/)=,−]|$))")
_UPPER_BOUND = re.compile(r"-\d[\d.]*(?![\d.]|\s*[*/])")

# A name as it is printed, or a word with the text in its brackets. None is the constant.
Atom = str | tuple[str, str | None] | None
Linear = dict[Atom, Fraction]


def parse_restriction(text: object, names: Collection[str] = ()) -> list[tuple[str, Linear]]:
    """Each equation's text, and its left side less its right. 'a = b = c' and 'a, b' are two.

    A lone 'a' is 'a = 0'. Each of `names` is read whole, whatever signs it holds.
    """
    if not isinstance(text, str) or len(text) > MAX_CHARACTERS:
        raise APCError(f"A restriction must be text of at most {MAX_CHARACTERS:,} characters.")
    parser = _Parser(text, names)
    chains = [parser.sides()]
    while parser.accept(","):
        chains.append(parser.sides())
    if parser.text[parser.position :].strip():
        raise parser.error("an operator")
    pairs = [
        pair for sides in chains for pair in pairwise(sides if sides[1:] else [*sides, ("0", {})])
    ]
    return [
        (f"{first} = {second}" if pairs[1:] else text, _add(left, right, -1))
        for (first, left), (second, right) in pairs
    ]


def _add(left: Linear, right: Linear, factor: Fraction | int) -> Linear:
    total: Linear = defaultdict(Fraction, left)
    for atom, weight in right.items():
        total[atom] += factor * weight
    return {atom: weight for atom, weight in total.items() if weight}


class _Parser:
    def __init__(self, text: str, names: Collection[str]) -> None:
        self.text, self.position, self.names = text, 0, names
        self.longest = max(map(len, names), default=0)
        self.ends = [match.end() for match in _NAME_END.finditer(text)]

    def name(self) -> str | None:
        """The longest of the names that stands here."""
        start = len(self.text) - len(self.text[self.position :].lstrip())
        near = self.ends[bisect(self.ends, start) : bisect(self.ends, start + self.longest)]
        for end in reversed(near):
            name = self.text[start:end]
            token = _TOKEN.fullmatch(name)
            if name not in self.names or (token and token["number"]):
                continue
            # A group that the fit lacks, as in dd_age_30-34, must not become a subtraction.
            if "dd_" in name and _UPPER_BOUND.match(self.text, end):
                raise self.error("a name that the fit has, or spaces around the minus")
            self.position = end
            return name
        return None

    def error(self, expected: str) -> APCError:
        rest = self.text[self.position :].strip()[:20]
        return APCError(
            f"Cannot read {self.text[:200]!r}: expected {expected} "
            f"{f'at {rest!r}' if rest else 'at the end'}. Write a linear equation such as "
            "'period[1990] - 2*period[1995] + period[2000] = 0', with parameters "
            "named exactly as in the fit's params."
        )

    def accept(self, *signs: str) -> str | None:
        match = _TOKEN.match(self.text, self.position)
        if match is None or match["sign"] not in signs:
            return None
        self.position = match.end()
        return match["sign"]

    def sides(self) -> list[tuple[str, Linear]]:
        sides: list[tuple[str, Linear]] = []
        while not sides or self.accept("=", "=="):
            start, side = self.position, self.sum(0)
            sides.append((self.text[start : self.position].strip(), side))
        return sides

    def sum(self, depth: int) -> Linear:
        total = self.product(depth)
        while sign := self.accept("+", "-", "−"):
            total = _add(total, self.product(depth), 1 if sign == "+" else -1)
        return total

    def product(self, depth: int) -> Linear:
        result = self.factor(depth)
        while sign := self.accept("*", "/"):
            start, other = self.position, self.factor(depth)
            if sign == "*" and set(result) <= {None}:
                result, other = other, result
            if set(other) - {None} or (sign == "/" and not other):
                self.position = start
                raise self.error("a number other than zero" if sign == "/" else "a number")
            number = other.get(None, Fraction(0))
            result = _add({}, result, number if sign == "*" else 1 / number)
            if any(not 1e-100 < abs(weight) < 1e100 for weight in result.values()):
                raise self.error("numbers of ordinary size")
        return result

    def factor(self, depth: int) -> Linear:
        if depth > _MAX_DEPTH:
            raise self.error("fewer brackets and signs")
        if name := self.name():
            return {name: Fraction(1)}
        if sign := self.accept("+", "-", "−"):
            return _add({}, self.factor(depth + 1), 1 if sign == "+" else -1)
        if self.accept("("):
            inner = self.sum(depth + 1)
            if not self.accept(")"):
                raise self.error("')'")
            return inner
        match = _TOKEN.match(self.text, self.position)
        if match is None or match["sign"]:
            raise self.error("an effect or a number")
        self.position = match.end()
        if match["number"]:
            return _add({}, {None: Fraction(match["number"])}, 1)
        return {(match["name"], match["inside"]): Fraction(1)}

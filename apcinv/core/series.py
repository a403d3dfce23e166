"""A column that stands in for an effect, as its values in the groups of one scale."""

from typing import NamedTuple

from apcinv._utils.arrays import Floats


class Series(NamedTuple):
    """One column of numbers, or an indicator for each of the `levels` but the first."""

    columns: Floats
    levels: tuple[str, ...] = ()

    def labels(self, name: str) -> list[str]:
        return [f"{name}[{level}]" for level in self.levels[1:]] or [name]

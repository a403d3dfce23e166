"""A column that stands in for an effect, as its values in the groups of one scale."""

from typing import NamedTuple

from apcinv._utils.arrays import Floats


class Series(NamedTuple):
    """One column of numbers, or an indicator for each of the `levels` but the first.

    `columns` is (groups, columns). If the series differs by sample it is (samples, groups,
    columns), with NaN in the groups where a sample was not observed.
    """

    columns: Floats
    levels: tuple[str, ...] = ()

    @property
    def differs(self) -> bool:
        return self.columns.ndim == 3

    def of_sample(self, position: int) -> Floats:
        """One sample's values, of shape (groups, columns)."""
        return self.columns[position] if self.differs else self.columns

    def only(self, position: int) -> "Series":
        """The series of a model that has just this sample."""
        return self._replace(columns=self.columns[[position]]) if self.differs else self

    def labels(self, name: str) -> list[str]:
        return [f"{name}[{level}]" for level in self.levels[1:]] or [name]

"""The model with a free mean for every cell (Fannon, Monden and Nielsen 2021)."""

from dataclasses import dataclass
from functools import cached_property

from apcinv._utils.arrays import Floats, Ints
from apcinv.core.space import Bases
from apcinv.fitting.blocks import EffectTerm
from apcinv.fitting.fitter import Fitter
from apcinv.inference.solving.terms import Layout


@dataclass(frozen=True, eq=False)
class CellFitter(Fitter):
    """Its effects vector has a value for each cell, then the covariates.

    It fits only the unrestricted model, in which the cells take the place of the three effects.
    """

    @property
    def _cells(self) -> tuple[Ints, Ints]:
        return self.space.grid.cell_codes

    @cached_property
    def layouts(self) -> list[Layout]:
        cells, codes = self._cells
        return [Layout(codes[None, rows], (cells.shape[1],)) for rows in self._rows]

    @property
    def size(self) -> int:
        return self._cells[0].shape[1] + len(self.space.covariates)

    @property
    def level_place(self) -> slice:
        return slice(0, self._cells[0].shape[1])

    @cached_property
    def sample_scales(self) -> Floats:
        """Those of the APC model, so that both are fitted with the same weights."""
        return Fitter(self.observations, self.space, self.is_gls).sample_scales

    def _terms(self, bases: Bases) -> tuple[EffectTerm, ...]:
        return (EffectTerm(0, None, self.level_place),) if bases else ()

"""`apc(age, period)` as a term in statsmodels' own formulas, under patsy and formulaic."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from apcinv._utils.arrays import Bools, Floats
from apcinv.core.canonical import Canonical
from apcinv.core.design_matrix import whole_numbers
from apcinv.core.designs import ZERO, Design, split_design
from apcinv.core.grid import Grid, build_grid
from apcinv.core.mistaken_scales import warn_of_mistaken_scales
from apcinv.core.space import EffectSpace
from apcinv.core.splines import Spline, Splines, make_spline, smooth_scales
from apcinv.data.dtypes import is_missing
from apcinv.data.labels import SCALES, read_times
from apcinv.errors import APCError, DataError
from apcinv.rows.new_rows import new_times, predictor_map


@dataclass(frozen=True, eq=False)
class LearnedTerm:
    """What the term keeps from the fitted data. `effects` takes its parameters to the effects."""

    space: EffectSpace
    design: Design
    names: list[str]
    effects: Floats
    times: pd.DataFrame  # of the rows that had them, by position
    splines: Splines | None = None

    @property
    def has_placed_knots(self) -> bool:
        return any(isinstance(getattr(self.splines, scale, None), int) for scale in SCALES)

    def has_knots_of(self, grid: Grid) -> bool:
        """Whether the term would have placed the same knots, had it seen only these rows."""
        if not self.has_placed_knots:
            return True
        try:
            pairs = zip(self.space.splines, _splines_by_rows(grid, self.splines), strict=True)
        except DataError:  # too few groups are left for them
            return False
        return all(np.allclose(a.knots, b.knots, 0, 1e-6) for a, b in pairs if a and b)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An unpickled model predicts without the term having been called in this process."""
        self.__dict__.update(state)
        _register()

    @classmethod
    def from_times(cls, times: pd.DataFrame, text: str, splines: Splines | None) -> "LearnedTerm":
        design, series = split_design(text, "design")
        if series or not design.trends or design == ZERO:
            raise APCError(
                f"apc() has no columns for {text!r}. Write series as terms of their own."
            )
        complete = times[_is_complete(times)]
        grid = grid_of(complete, splines)
        canonical = Canonical(EffectSpace(grid, _splines_by_rows(grid, splines)))
        # The formula's intercept is the level.
        names = [parameter.name for parameter in canonical.of(design, {}).parameters[1:]]
        effects = canonical.inverse(design, {})[:, 1:]
        return cls(canonical.space, design, names, effects, complete, splines)

    def columns(self, times: pd.DataFrame) -> Floats:
        """A row without its times is NaN, which the formula engine then drops or refuses."""
        is_complete = _is_complete(times)
        values = np.full((len(times), len(self.names)), np.nan)
        if not is_complete.any():
            return values
        placed = new_times(self.space, {scale: scale for scale in times}, times[is_complete])
        cells, codes = np.unique(placed, axis=1, return_inverse=True)
        on_cells = predictor_map(self.space, self.design, cells) @ self.effects
        on_cells = on_cells if self.splines else whole_numbers(on_cells)
        values[is_complete] = on_cells[codes.ravel()]
        return values


def _splines_by_rows(grid: Grid, splines: Splines | None) -> tuple[Spline | None, ...]:
    return tuple(
        make_spline(splines.kind, knots, scale, 1.0 * np.bincount(index, minlength=len(scale)))
        if splines and (knots := getattr(splines, scale.name))
        else None
        for scale, index in zip(grid.scales, grid.index, strict=True)
    )


def grid_of(times: pd.DataFrame, splines: Splines | None) -> Grid:
    columns = {scale: read_times(times[scale]) for scale in times}
    return build_grid(columns, times.index, smooth=smooth_scales(splines))


def apc(
    age: Any = None,
    period: Any = None,
    design: str = "APC",
    *,
    cohort: Any = None,
    splines: Splines | None = None,
    _state: Any = None,
    **engine: Any,
) -> dict[str, Floats]:
    """Put the canonical parameter into a formula, of `APC.from_formula` or of statsmodels.

    Import it by name, as ``from apcinv import apc``. The formula's intercept is the level.

    Parameters
    ----------
    age, period, cohort : column
        Any two, as numbers or interval labels.
    design : str
        Such as 'AC'.
    splines : Splines, optional
        Smooth effects, in a statsmodels formula. A number of knots is placed at quantiles of the
        rows, because a term cannot see the events, nor which rows statsmodels will drop.

    Returns
    -------
    dict
        The design's columns, by name.

    Examples
    --------
    >>> import apcinv, statsmodels.formula.api as smf
    >>> from apcinv import apc
    >>> gss = apcinv.datasets.load("gss_fertility").query("age <= 77")
    >>> result = smf.ols("kids ~ apc(age, period) + education + immigrant", gss).fit()
    >>> print(f"{result.params['education']:.3f}")
    -0.162
    """
    if _state is None:
        raise APCError(
            "apc() must remember the fitted grid, which it can only as a plain name in a formula. "
            "Write `from apcinv import apc`, and apc(age, period) without a prefix."
        )
    if unknown := [name for name in engine if not name.startswith("_")]:
        raise APCError(
            f"apc() has no argument {unknown[0]!r}. It takes two times, a design and splines=."
        )
    _register()
    times = _times(age, period, cohort)
    if "learned" not in _state:
        _state["learned"] = LearnedTerm.from_times(times, design, splines)
        given = dict(zip(SCALES, (age, period, cohort), strict=True))
        names = {scale: getattr(given[scale], "name", None) or scale for scale in times}
        warn_of_mistaken_scales(_state["learned"].space.grid, names)
    return dict(zip(_state["learned"].names, _state["learned"].columns(times).T, strict=True))


def _times(*columns: Any) -> pd.DataFrame:
    given = {s: c for s, c in zip(SCALES, columns, strict=True) if c is not None}
    if len(given) < 2 or any(isinstance(column, str) for column in given.values()):
        raise APCError("apc() takes two columns, unquoted, as in apc(age, period).")
    series = {scale: pd.Series(column) for scale, column in given.items()}
    first, *rest = [c.index for c in given.values() if isinstance(c, pd.Series)] or [None]
    # Their indexes may differ, and the term cannot see which one orders the model's rows.
    is_shuffled = any(not index.equals(first) and index.isin(first).all() for index in rest)
    if is_shuffled or len({len(column) for column in series.values()}) > 1:
        raise APCError(
            "The times in apc() differ in their length or in the order of their index. "
            "Make them columns of the model's data."
        )
    return pd.DataFrame({s: column.reset_index(drop=True) for s, column in series.items()})


def _is_complete(times: pd.DataFrame) -> Bools:
    return ~np.any([is_missing(times[scale]) for scale in times], axis=0)


class PatsyTerm:
    """The same term in the form that patsy asks for."""

    def __init__(self) -> None:
        self.state: dict[str, LearnedTerm] = {}

    def memorize_chunk(self, *arguments: Any, **options: Any) -> None:
        if self.state:
            raise APCError("apc() must see all rows at once. Do not build the design in chunks.")
        apc(*arguments, **options, _state=self.state)

    def memorize_finish(self) -> None:
        """Nothing is left to do: patsy passes all the data in one chunk."""

    def transform(self, *arguments: Any, **options: Any) -> Floats:
        return np.column_stack(list(apc(*arguments, **options, _state=self.state).values()))


apc.__dict__.update(
    __patsy_stateful_transform__=PatsyTerm,
    __is_stateful_transform__=True,
    get_required_variables=lambda *arguments, **options: (),
)


def _register() -> None:
    """Enter the term in formulaic's own table: statsmodels passes it no names when it predicts."""
    if transforms := sys.modules.get("formulaic.transforms"):
        for name, value in (("apc", apc), ("Splines", Splines), ("apcinv", sys.modules["apcinv"])):
            transforms.TRANSFORMS.setdefault(name, value)

"""Refuse a model that would not fit in memory, before its large arrays are made."""

from apcinv.core.space import EffectSpace
from apcinv.errors import APCError, DataError

MAX_NUMBERS, MAX_DESIGN_EFFECTS = 250_000_000, 3000
# The numbers that a fit holds at its peak, for each row and for each entry of a matrix.
_PER_ROW, _PER_ENTRY = 25, 4


def check_fit(space: EffectSpace, samples: int, effects: int, copies: int = 1) -> None:
    """`effects` is the length of a sample's vector; `copies` allows for fits held side by side."""
    rows = space.grid.index.shape[1]
    scales = zip(space.grid.scales, space.splines, strict=True)
    bases = sum(len(scale) * len(spline.nodes) for scale, spline in scales if spline)
    entries = samples * effects**2 + rows * len(space.covariates) + bases
    needed = copies * (_PER_ROW * rows + _PER_ENTRY * entries)
    if needed > MAX_NUMBERS:
        fix = "Merge groups with apcinv.regroup, or use fewer covariates."
        if samples > 1:  # whose waves may differ, and must then stay ungrouped
            fix = "Use splines or fewer covariates, or fit the samples apart with apcinv.fit_each."
        raise DataError(
            f"A fit of {rows:,} rows, with {effects:,} effects in each of {samples:,} sample(s), "
            f"would hold {needed:,} numbers; the limit is {MAX_NUMBERS:,}. {fix}"
        )


def check_groupings(samples: int, blocks: int, effects: int, width: int) -> None:
    """`width` counts the coefficients that one block of samples touches."""
    needed = _PER_ENTRY * (blocks * width**2 + samples * effects * width)
    if needed > MAX_NUMBERS:
        raise DataError(
            f"These groupings tie {width:,} coefficients together, in each of {blocks:,} groups of "
            f"samples. That would hold {needed:,} numbers; the limit is {MAX_NUMBERS:,}. Use fewer "
            "levels of the smaller sample column, or splines."
        )


def check_design(effects: int) -> None:
    if effects > MAX_DESIGN_EFFECTS:
        raise APCError(
            f"The design matrix would span {effects:,} effects a sample; the limit is "
            f"{MAX_DESIGN_EFFECTS:,}. Use splines."
        )

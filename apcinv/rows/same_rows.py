"""Say how to put fits on the same rows."""

from collections.abc import Sequence

from apcinv.rows.observations import Observations


def same_rows_advice(fits: Sequence[Observations]) -> str:
    """Name the columns that only some of the fits use, where one kept a row that another lacks."""
    used = [
        [
            *(name for _, name in own.roles.named()),
            *(own.covariates.inputs.frame if own.covariates else ()),
        ]
        for own in fits
    ]
    lacking = [
        name
        for name in dict.fromkeys(name for own in used for name in own)
        if any(name in own.frame and own.frame[name].isna().any() for own in fits)
    ]
    if not lacking:
        return "Fit each on the same rows: choose them once, and give every model that DataFrame."
    return (
        "Missing values leave rows out of some fits only. To fit each on the same rows, give "
        f"every model data.dropna(subset={lacking!r}). Under a survey design, keep the rows and "
        "set their survey weights to zero."
    )

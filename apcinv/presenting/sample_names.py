"""What a reader sees as the names of the samples."""

import re
from collections.abc import Sequence

from apcinv.results.coverage import Coverage

_CODE = re.compile(r"[-+]?\d+(\.\d*)?|True|False")


def sample_names(fit: Coverage) -> list[str]:
    """A value that says nothing by itself gets its column, as in 'female = 1'."""
    samples = fit.observations.samples
    columns = []
    for place, column in enumerate(samples.columns):
        values = [str(value) for value in samples.values(place)]
        is_coded = all(map(_CODE.fullmatch, values))
        columns.append([f"{column} = {value}" for value in values] if is_coded else values)
    return [", ".join(values[member] for values in columns) for member in fit.members]


def difference_name(names: Sequence[str]) -> str:
    return " \N{MINUS SIGN} ".join(f"({name})" if " = " in name else name for name in names)

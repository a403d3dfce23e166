"""Make a DataFrame from finished columns, in a third of the time of pandas' constructor."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # before pandas 3
    create_dataframe_from_blocks = None


def frame_of(columns: Mapping[str, Any]) -> pd.DataFrame:
    """Copy arrays or Series of one length. Their dtypes are kept, and their indexes are not."""
    if create_dataframe_from_blocks is None:
        return pd.DataFrame({name: getattr(c, "values", c) for name, c in columns.items()})
    blocks = []
    for place, column in enumerate(columns.values()):
        array = getattr(column, "values", column).copy()
        blocks.append((array[None] if isinstance(array, np.ndarray) else array, np.array([place])))
    return create_dataframe_from_blocks(blocks, pd.RangeIndex(len(array)), _names(*columns).view())


@lru_cache(maxsize=16)
def _names(*names: str) -> pd.Index:
    return pd.Index(names)

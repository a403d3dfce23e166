import numpy as np
import pandas as pd

from apcinv._frames import frame_of


def test_it_is_the_constructor_s_frame_and_shares_nothing():
    columns = {
        "sample": pd.Series([("a", 1), None, "b"], dtype=object),
        "effect": pd.Series(["age", "age", "period"]),
        "estimate": np.arange(3.0),
    }
    expected, frame = pd.DataFrame(columns).copy(), frame_of(columns)
    pd.testing.assert_frame_equal(frame, expected, check_index_type=True, check_column_type=True)
    frame.iloc[0] = ["x", "x", 9.0]
    frame.index.name = frame.columns.name = "changed"
    pd.testing.assert_frame_equal(frame_of(columns), expected)

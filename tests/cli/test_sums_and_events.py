import pandas as pd
import pytest

import apcinv
from tests.cli.test_commands import run


@pytest.mark.parametrize(("other", "total"), [(100, 100), (50, 150)])
def test_exposure_that_repeats_counts_once(other, total):
    a = pd.DataFrame({"age": [1, 2], "period": 2000, "g": "a", "cases": 3, "exposure": 100})
    b = a.assign(g="b", cases=[4, None], exposure=other)
    summed = apcinv.regroup(pd.concat([a, b]), sum_over="g")
    assert summed.exposure.tolist() == [total, total]
    assert summed.cases.fillna(-1).tolist() == [7, -1]


def test_the_event_is_counted(tmp_path):
    rows = [(a, p, y) for a in range(30, 34) for p in range(2000, 2004) for y in "abbc"]
    pd.DataFrame(rows, columns=["age", "year", "y"]).to_csv(tmp_path / "s.csv", index=False)
    options = ["fit", tmp_path / "s.csv", "--response", "y", "--family", "binomial"]
    assert "--event" in run(*options).stderr
    assert "-1.09" in run(*options, "--event", "a", "--design", "1").stdout  # log(1 / 3)

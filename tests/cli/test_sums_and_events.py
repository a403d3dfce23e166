import pandas as pd
import pytest

import apcinv
from tests.cli.support import run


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
    shown = run(*options, "--event", "a", "--design", "1", "--format", "csv").stdout
    assert ",-1.0986" in shown  # log(1 / 3)


def test_the_remedy_for_uneven_ages_works(tmp_path):
    ages = ["30-34", "35-39", "40-44", "45-49", "50-84"]
    rows = [(a, 2000 + 5 * p, 20 + i * p, 1000) for i, a in enumerate(ages) for p in range(4)]
    data = pd.DataFrame(rows, columns=["age", "period", "cases", "exposure"])
    data.to_csv(tmp_path / "t.csv", index=False)
    assert "--ages 30-49" in run("fit", tmp_path / "t.csv").stderr
    assert run("fit", tmp_path / "t.csv", "--ages", "30-49").exit_code == 0
    with pytest.raises(apcinv.DataError, match=r"ages=\(30, 49\)"):
        apcinv.APC(data, "cases")
    apcinv.APC(apcinv.regroup(data, ages=(30, 49)), "cases").fit()

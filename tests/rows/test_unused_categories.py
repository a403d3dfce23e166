import numpy as np
import pandas as pd
import pytest

import apcinv


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("term", ["kind", "C(kind)", "pd.cut(x, [-9, -1, 0.5, 9])"])
def test_a_category_without_rows_is_left_out_quietly(term):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.integers(4, size=(200, 2)), columns=["age", "period"])
    rows = rows.assign(x=rng.integers(2, size=200), y=rng.normal(size=200))
    rows["kind"] = pd.Categorical.from_codes(rows.x + 1, ["none", "a", "b"])
    fit, plain = (
        apcinv.APC.from_formula(f"y ~ apc(age, period) + {each}", rows, family="gaussian").fit()
        for each in (term, "x")
    )
    assert fit.predict(rows[:3]).tolist() == pytest.approx(plain.fittedvalues[:3].tolist())

import numpy as np
import pandas as pd
import pytest

import apcinv
from apcinv._utils.records import record_of

RNG = np.random.default_rng(3)
TABLE = pd.MultiIndex.from_product(
    [["a", "b"], range(30, 35), range(2000, 2005)], names=["sex", "age", "period"]
).to_frame(index=False)
TABLE = TABLE.assign(y=RNG.poisson(40, 50), years=1000)
PEOPLE = TABLE.sample(400, replace=True, random_state=1, ignore_index=True)
PEOPLE = PEOPLE.assign(y=RNG.integers(0, 2, 400), years=RNG.uniform(0.5, 1, 400))
PANEL = pd.DataFrame(
    [(n, 30 + n % 5 + t, 2000 + t, RNG.normal()) for n in range(20) for t in range(4)],
    columns=["id", "age", "period", "y"],
)
CASES = {
    "table": (TABLE, {"sample": "sex", "exposure": "years"}, False),
    "table of counts": (TABLE, {"sample": "sex"}, False),
    "table of means": (TABLE, {"sample": "sex", "family": "gaussian"}, False),
    "table in strata": (TABLE, {"exposure": "years"}, False),
    "counts in strata": (TABLE, {}, False),
    "yes or no": (PEOPLE, {"family": "binomial"}, True),
    "scores": (PEOPLE.assign(y=RNG.normal(size=400)), {"family": "gaussian"}, True),
    "weighted": (PEOPLE, {"family": "binomial", "survey_weights": "years"}, True),
    "follow-up": (PEOPLE, {"exposure": "years"}, True),
    "panel": (PANEL, {"family": "gaussian", "person": "id", "panel": "random"}, True),
}


@pytest.mark.parametrize("case", CASES)
def test_individuals_are_told_from_the_cells_of_a_table(case):
    data, options, expected = CASES[case]
    observations = record_of(apcinv.APC(data, "y", **options)).observations
    assert observations.has_individuals is expected

"""Fixed effects for persons seen in ten waves."""

import numpy as np
import pandas as pd

from tests.benchmarks.measure import in_a_fresh_process, report

SETUP = """
from tests.benchmarks.panel import {side} as fit, people
fit(people(500))  # load what loads on first use
data = people({persons})
"""


def people(persons):
    """Aged 18 to 67 in the first wave."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(np.arange(persons), 10)})
    data["period"] = 2000 + data.index % 10
    data["age"] = rng.integers(18, 68, persons)[data.id] + data.period - 2000
    data["x"] = rng.normal(size=len(data))
    return data.assign(y=rng.normal(size=persons)[data.id] + data.x + rng.normal(size=len(data)))


def ours(data):
    import apcinv

    options = {"family": "gaussian", "person": "id", "panel": "fixed"}
    fit = apcinv.APC.from_formula("y ~ apc(age, period) + x", data, **options).fit()
    return fit.params["x"], fit.bse["x"]


def peer(data):
    import warnings

    import pyfixest

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # one dummy is collinear
        fit = pyfixest.feols("y ~ x + C(age) + C(period) | id", data, vcov="iid")
    return fit.coef()["x"], fit.se()["x"]


def cost(side, persons, repeats):
    setup = SETUP.format(side=side, persons=persons)
    return min(in_a_fresh_process(setup, "fit(data)") for _ in range(repeats))


def main():
    small, large = cost("ours", 20_000, 2), cost("ours", 200_000, 2)
    print(
        f"200,000 persons: {large[0]:.2f} s and {large[1]:.0f} MB, {large[0] / small[0]:.1f} and "
        f"{large[1] / small[1]:.1f} times those of 20,000 (goal 12)"
    )
    theirs = cost("peer", 20_000, 1)
    report("Fixed effects, 20,000 persons by 10 waves", small[0], theirs[0], "pyfixest", 1)
    print(f"  memory: {small[1]:.0f} MB (goal 500); pyfixest {theirs[1]:.0f} MB")
    np.testing.assert_allclose(ours(people(2000)), peer(people(2000)), rtol=1e-3)

import numpy as np
import pandas as pd
import pytest

import apcinv


@pytest.mark.parametrize("family", ["binomial", "quasibinomial"])
def test_probabilities_are_on_a_linear_axis_from_zero_to_one(family):
    cells = pd.MultiIndex.from_product([range(6), range(5)], names=["age", "period"])
    cases = np.random.default_rng(0).binomial(100, 0.3, len(cells))
    data = cells.to_frame(index=False).assign(cases=cases, trials=100)
    fit = apcinv.APC(data, "cases", exposure="trials", family=family).fit()
    for view in (apcinv.carstensen(fit), apcinv.drifts(fit)):
        axes = apcinv.plot.effects(view).axes
        shown = [ax for ax in axes if ax.get_ylabel().startswith("Probability")]
        assert {(ax.get_yscale(), ax.get_ylim()) for ax in shown} == {("linear", (0, 1))}

"""t_test, wald_test and a factor's name, against statsmodels; and fits on different rows."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import apcinv

rng = np.random.default_rng(3)
ROWS = pd.DataFrame({"age": rng.integers(20, 24, 400), "period": rng.integers(2000, 2004, 400)})
ROWS = ROWS.assign(x=rng.normal(size=400), g=rng.choice([*"abc"], 400), y=rng.integers(0, 2, 400))


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_tests_match_statsmodels(family):
    fit = apcinv.APC.from_formula(
        "y ~ apc(age, period, 'AP') + x + C(g)", ROWS, family=family
    ).fit()
    formula = "y ~ C(age) + C(period) + x + C(g)"
    logit = smf.glm(formula, ROWS, family=sm.families.Binomial())
    theirs = smf.ols(formula, ROWS).fit() if family == "gaussian" else logit.fit(tol=1e-12)
    text = "x = 0.1, C(g)[T.b] = 2*C(g)[T.c], x = 0"
    expected = theirs.t_test(text).summary_frame()
    np.testing.assert_allclose(fit.t_test(text).summary_frame(), expected, rtol=1e-5)
    assert "x = 0.1" in str(fit.t_test(text))
    joint = theirs.wald_test("C(g)[T.b] = 0, C(g)[T.c] = 0", scalar=True)
    matrix = np.eye(len(fit.params))[fit.params.index.str.startswith("C(g)")]
    for test in (*map(fit.wald_test, ["g", "C(g) = 0", matrix]), apcinv.hypothesis(fit, "g")):
        np.testing.assert_allclose(
            [test.statistic, test.pvalue], [joint.statistic, joint.pvalue], 1e-5
        )
    np.testing.assert_allclose(fit.t_test((-matrix, [0, 1e-5])).effect, -matrix @ fit.params)
    with pytest.raises(apcinv.APCError, match="all its columns"):
        fit.wald_test("g = x")
    with pytest.raises(apcinv.APCError, match="a column for each"):
        fit.t_test([1, 0])


@pytest.mark.filterwarnings("ignore")
def test_fits_on_different_rows_say_what_to_drop():
    rows = ROWS.assign(x=ROWS.x.where(ROWS.index > 9))
    fits = [
        apcinv.APC.from_formula(
            f"y ~ apc(age, period){more}", rows, family="binomial", missing="drop"
        ).fit()
        for more in ("", " + x")
    ]
    with pytest.raises(apcinv.APCError, match=r"dropna\(subset=\['x'\]\)"):
        apcinv.compare(*fits)
    assert any("dropna(subset=['x'])" in note for note in apcinv.side_by_side(fits).notes)

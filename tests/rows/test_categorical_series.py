"""Named generations in place of the cohort effect, against dense regressions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import apcinv

DENSE = "C(age) + C(period) + C(generation)"


def people(n=900):
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"age": rng.integers(20, 27, n), "period": rng.integers(1990, 1996, n)})
    names = pd.cut(rows.period - rows.age, [0, 1967, 1971, 3000], labels=["old", "mid", "new"])
    return rows.assign(generation=names, y=rng.normal(size=n), sex=rng.choice(["f", "m"], n))


@pytest.mark.parametrize(
    "coded",
    [
        lambda g: g,
        lambda g: g.astype(str),
        lambda g: g == "mid",
        lambda g: g.cat.rename_categories([1, 2, 7]),
    ],
)
def test_fit_test_and_prediction(coded):
    rows = people().assign(generation=lambda d: coded(d.generation))
    model = apcinv.APC(rows, "y", family="gaussian")
    fit, dense = model.fit("AP+generation"), smf.ols(f"y ~ {DENSE}", rows).fit()
    assert fit.df_resid == dense.df_resid
    new = rows.head(20).assign(generation=rows.generation.iloc[20:40].array)
    np.testing.assert_allclose(fit.predict(new), dense.predict(new), atol=1e-9)
    np.testing.assert_allclose(fit.predict(rows[["age", "period"]]), dense.fittedvalues, atol=1e-9)
    test = apcinv.compare(model.fit("AP"), fit).to_frame()
    expected = dense.compare_f_test(smf.ols("y ~ C(age) + C(period)", rows).fit())[1]
    assert np.isclose(test.select_dtypes("number"), expected, rtol=1e-8).any()


def test_steps_are_measured_from_the_earliest_generation():
    rows = people()
    dense = smf.ols(f"y ~ {DENSE}", rows).fit()
    fit = apcinv.APC(rows.astype({"generation": str}), "y", family="gaussian").fit("AP+generation")
    for level in ("mid", "new"):
        ours, theirs = f"series_generation[{level}]", f"C(generation)[T.{level}]"
        assert fit.params[ours] == pytest.approx(dense.params[theirs])
        assert fit.bse[ours] == pytest.approx(dense.bse[theirs])
    with pytest.raises(apcinv.DataError, match="not fitted.*'old'"):
        fit.predict(rows.assign(generation="next"))


@pytest.mark.parametrize(
    ("difference", "terms"), [(None, DENSE), ("AP", "C(age) + C(period)"), ("1", "1")]
)
def test_samples(difference, terms):
    rows = people()
    fit = apcinv.APC(rows, "y", family="gaussian", sample="sex").fit(
        "AP+generation", difference=difference
    )
    dense = smf.ols(f"y ~ {DENSE} + sex + sex:({terms})".replace(" + sex:(1)", ""), rows).fit()
    np.testing.assert_allclose(fit.predict(rows), dense.fittedvalues, atol=1e-9)


def test_categories_that_cannot_be_tested():
    rows = people().assign(each=lambda d: "c" + (d.period - d.age).astype(str))
    model = apcinv.APC(rows, "y", family="gaussian")
    with pytest.raises(apcinv.NotIdentifiedError, match="Merge some"):
        model.fit("AP+each")
    with pytest.raises(apcinv.DataError, match="not a function of cohort alone: it is both '"):
        model.fit("AP+sex")

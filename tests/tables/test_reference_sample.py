"""Differences from a chosen sample, against regressions in which it is the omitted category."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import apcinv
from tests.support import dense_fit, dummies, full_rank, model, quietly, spanning_columns, table

NUMBERS = ["estimate", "se", "pvalue", "lower", "upper"]


def with_series(samples=3, **options):
    data = table(samples=samples, **options).assign(index=lambda d: np.sin(d.period))
    return data.assign(unit=np.random.default_rng(0).integers(0, 40, len(data)))


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "binomial", "lognormal"])
@pytest.mark.parametrize("reference", "ac")
def test_a_difference_is_the_interaction_with_the_reference_omitted(family, reference):
    data, others = with_series(), [name for name in "abc" if name != reference]
    is_other = np.column_stack([data.group == name for name in others])
    own = spanning_columns(data, "AC")
    rest = full_rank(
        np.hstack([dummies(data.period), own, *(c[:, None] * own for c in is_other.T)])
    )
    dense = dense_fit(data, np.hstack([is_other * data[["index"]].to_numpy(), rest]), family)
    frame = model(data, family=family).fit(difference="AC+index").to_frame(reference=reference)
    rows = frame.query("part == 'difference' and effect == 'series'")
    assert rows["sample"].tolist() == others
    expected = np.column_stack([dense.params, dense.bse, dense.pvalues, dense.conf_int()])
    assert_allclose(rows[NUMBERS], expected[:2], rtol=1e-5)


@pytest.mark.parametrize("cov_type", ["HC1", "cluster"])
def test_a_sandwich_counts_the_covariance_between_the_two_samples(cov_type):
    data = with_series(ages=12, periods=12).assign(y=lambda d: np.log(d.cases / d.exposure))
    columns = np.column_stack([data.group == "a", data.group == "c", data.age, data.period])
    is_clustered = cov_type == "cluster"
    dense = sm.OLS(data.y, sm.add_constant(columns)).fit(
        cov_type=cov_type, cov_kwds={"groups": data.unit} if is_clustered else None
    )
    cluster = "unit" if is_clustered else None
    fitted = apcinv.APC(data, "y", family="gaussian", sample="group", cluster=cluster)
    frame = fitted.fit("t", difference="1", cov_type=cov_type).to_frame(reference="b")
    expected = np.column_stack([dense.params, dense.bse])[1:3]
    assert_allclose(frame.query("part == 'difference'")[["estimate", "se"]], expected)


@pytest.mark.parametrize(
    "options, cov_type",
    [
        ({"dispersion": "separate"}, "serial"),
        ({}, "HC1"),
        ({"cluster": "unit"}, "cluster"),
        ({"smooth": True}, None),
    ],
)
def test_of_two_samples_it_is_twice_the_difference_from_the_mean(options, cov_type):
    with quietly():
        fitted = model(with_series(2, periods=12), family="quasipoisson", **options)
        fit = fitted.fit(**{"cov_type": cov_type} if cov_type else {})
    usual, frame = fit.to_frame(), fit.to_frame(reference="a")
    half = usual.query("sample == 'b'")[NUMBERS].to_numpy()
    assert_allclose(frame.query("part != 'common'")[NUMBERS], half * [2, 2, 1, 2, 2], rtol=1e-6)
    assert frame.query("part == 'common'").equals(usual.query("part == 'common'"))
    assert fit.to_frame().equals(usual)


def test_samples_with_designs_of_their_own_differ_in_what_either_has():
    fit = model(with_series()).fit({"a": "AP", "b": "A", "c": "AC"})
    frame = fit.to_frame(reference="a").query("part == 'difference'")
    assert "cohort" not in set(frame.query("sample == 'b'").effect)
    rows = frame.query("sample == 'c'").set_axis(
        [name.split(":")[1] for name in frame.query("sample == 'c'").index]
    )
    a, c = fit.sample("a"), fit.sample("c")
    assert_allclose(rows.estimate, c.params.sub(a.params, fill_value=0)[rows.index])
    assert_allclose(rows.se**2, (c.bse**2).add(a.bse**2, fill_value=0)[rows.index])


def test_with_two_groupings_a_pair_has_only_what_its_columns_let_differ():
    data = table(samples=4).assign(
        sex=lambda d: d.group.isin(["a", "b"]).map({True: "f", False: "m"})
    )
    data["land"] = data.group.map(dict(zip("abcd", "xyxy", strict=True)))
    fitted = apcinv.APC(data, "cases", exposure="exposure", sample=["sex", "land"])
    fit = fitted.fit(difference={"sex": "1", "land": "AC"})
    frame = fit.to_frame(reference=("f", "x"))
    rows = frame.query("part == 'difference'")
    assert [name for name in rows.index if "[m, x" in name] == ["diff[m, x - f, x]:level"]
    assert rows.se.min() > 1e-3
    levels = frame.estimate["m, y:level"] - frame.estimate["f, x:level"]
    assert_allclose(rows.estimate["diff[m, y - f, x]:level"], levels)


def test_each_table_says_which_difference_it_shows():
    data = with_series()
    fit, pooled = model(data).fit("A", difference="1"), model(data.drop(columns="group")).fit("A")
    summary = fit.summary(reference="b", scale="response")
    assert "Ratio: a to b" in str(summary) and "Ratio: c to b" in str(summary)
    frame = fit.to_frame(reference="b")
    assert_allclose(summary.to_frame().estimate.iloc[-2:], np.exp(frame.estimate.iloc[-2:]))
    both = apcinv.side_by_side({"pooled": pooled, "joint": fit}, reference="b")
    assert "Difference: c less b" in str(both) and "less the mean" not in str(both)
    assert_allclose(both.to_frame()["joint se"].iloc[-2:], frame.se.iloc[-2:])
    assert "less the mean" in str(apcinv.hypothesis(fit, "diff[a]:level = 0"))


def test_a_reference_must_be_one_of_several_samples():
    fit = model(with_series()).fit("A")
    with pytest.raises(apcinv.APCError, match="no sample 'z'"):
        fit.summary(reference="z")
    with pytest.raises(apcinv.APCError, match="has one sample"):
        apcinv.side_by_side([fit.sample("a")], reference="a")
    with pytest.raises(apcinv.APCError, match="Give it to the view"):
        apcinv.side_by_side([apcinv.detrend(fit)], reference="a")


def test_series_that_differ_by_sample_have_their_coefficients_compared():
    data = table(samples=3, periods=8)
    data["gdp"] = np.sin(data.period * data.group.map({"a": 1, "b": 2, "c": 0.5}))
    own = []
    for _, rows in data.groupby("group"):
        dense = dense_fit(
            rows, np.column_stack([rows.gdp, full_rank(spanning_columns(rows, "AC"))])
        )
        own.append([dense.params.iloc[0], dense.bse.iloc[0]])
    (a, b, c), frame = np.array(own), model(data).fit("AC+gdp").to_frame(reference="b")
    expected = [[other[0] - b[0], np.hypot(other[1], b[1])] for other in (a, c)]
    found = frame.query("part == 'difference' and effect == 'series'")
    assert_allclose(found[["estimate", "se"]], expected, rtol=1e-5)

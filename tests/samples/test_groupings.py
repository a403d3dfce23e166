"""Fits with a design for each sample column equal dense regressions."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, stats

import apcinv
from tests.support import (
    DESIGNS,
    FAMILIES,
    WIDTHS,
    dense_fit,
    dummies,
    full_rank,
    quietly,
    spanning_columns,
    table,
)

# Each sample's value in two columns: crossed, with a combination absent, and nested.
LAYOUTS = [["ax", "ay", "bx", "by"], ["ax", "ay", "bx", "cy", "cx"], ["ax", "bx", "cy", "dy", "ey"]]


def grouped(layout=LAYOUTS[0], widths=(1, 1), seed=0, shape=(5, 5)):
    data = table(*shape, widths, len(layout), seed)
    names = data.group.map(dict(zip("abcdefgh", layout, strict=False)))
    noise = np.random.default_rng(seed).normal(size=(2, len(data)))
    return data.assign(country=names.str[0], sex=names.str[1], x=noise[0], z=noise[1]).assign(
        index=lambda d: np.sin(d.period), psu=lambda d: d.index % 40
    )


def model(data, terms="", **options):
    formula = "cases ~ apc(age, period)" + terms
    sample = ["country", "sex"]
    return apcinv.APC.from_formula(formula, data, exposure="exposure", sample=sample, **options)


def dense_columns(data, design, difference):
    """For each set of columns, the intersection of their designs' spans in each combination."""
    blocks = []
    for names in (c for count in range(3) for c in combinations(["country", "sex"], count)):
        held = full_rank(spanning_columns(data, design))
        for name in names:
            other = full_rank(spanning_columns(data, difference.get(name, design)))
            if held.size:
                _, sizes, directions = np.linalg.svd(held - other @ (other.T @ held), False)
                held = held @ directions[sizes < 1e-8].T
        groups = data.groupby(list(names)).ngroup() if names else np.zeros(len(data))
        blocks += [own[:, None] * held for own in dummies(groups).T]
    return np.hstack(blocks)


CHOICES = st.sampled_from([*DESIGNS, "0", "AC+index"])


@pytest.mark.slow
@settings(max_examples=50)
@given(
    st.sampled_from(LAYOUTS),
    st.sampled_from(WIDTHS[:4] + WIDTHS[5:6]),
    CHOICES,
    CHOICES,
    st.sampled_from(FAMILIES),
    st.booleans(),
    st.integers(0, 99),
)
def test_fits_equal_dense_regressions(layout, widths, first, second, family, has_covariates, seed):
    G, H = np.array(widths) // np.gcd(*widths)
    data, difference = (
        grouped(layout, widths, seed, (H + 3, G + 3)),
        {"country": first, "sex": second},
    )
    columns = dense_columns(data, "APC", difference)
    options = {"terms": " + x + z", "differing": ["z"]} if has_covariates else {}
    if has_covariates:
        columns = np.column_stack([columns, data.x, pd.get_dummies(data.group).mul(data.z, axis=0)])
    columns = full_rank(columns)
    dense, fit = (
        dense_fit(data, columns, family),
        model(data, family=family, **options).fit(difference=difference),
    )
    assert fit.df_resid == dense.df_resid
    np.testing.assert_allclose(fit.fittedvalues, dense.fittedvalues, rtol=1e-6)
    np.testing.assert_allclose(fit.predict(data), dense.fittedvalues, rtol=1e-6)
    if not has_covariates:
        own = linalg.block_diag(
            *(apcinv.APC(rows, "cases").design_matrix() for _, rows in data.groupby("group"))
        )
        order = np.argsort(np.argsort(layout))
        carry = np.vstack(
            [np.split(np.linalg.pinv(own) @ columns, len(layout))[s] for s in np.argsort(order)]
        )
        wanted = carry @ np.asarray(dense.cov_params()) @ carry.T
        np.testing.assert_allclose(fit.cov_params(), wanted, atol=1e-6 * np.abs(wanted).max())


@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
@pytest.mark.parametrize("design", ["AC", "A", "0"])
@pytest.mark.parametrize("splines", [None, apcinv.Splines(age=3, cohort=4)])
def test_equal_designs_give_the_fit_of_one_difference(design, splines, cov_type):
    options = {"cluster": "psu"} if cov_type == "cluster" else {"dispersion": "separate"}
    made = model(grouped(LAYOUTS[1]), family="quasipoisson", splines=splines, **options)
    with quietly():
        fits = [made.fit(difference=d) for d in (design, {"sex": design, "country": design})]
        views = [apcinv.detrend(fit).to_frame()[["estimate", "se"]] for fit in fits]
    np.testing.assert_allclose(*views, atol=1e-7)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_across_a_column_adds_up_the_tables_within_the_others(cov_type):
    data = grouped()
    with quietly():
        fit = model(data).fit(difference={"sex": "AC"}, cov_type=cov_type.replace("1", "0"))
        one = apcinv.APC(data[data.country == "a"], "cases", exposure="exposure", sample="sex")
        alone = one.fit(difference="AC", cov_type=cov_type.replace("1", "0"))
        whole = fit._record.estimate.subset([0, 1]).end_to_end()
        shown = model(data).anova(across="sex", designs=["AC"], cov_type=cov_type)
    rows = np.kron([1, -1], np.diff(fit._record.space.rows(0), 2, axis=0))
    wanted = rows @ alone._record.estimate.end_to_end() @ rows.T
    np.testing.assert_allclose(rows @ whole @ rows.T, wanted)
    assert "the sexes share a period effect within each country" in str(shown)
    assert shown.to_frame().df["AC"] == 2 * (alone.df_resid - one.fit().df_resid)


def test_differences_and_equal_drifts_allow_for_samples_in_one_block():
    data, difference = grouped(LAYOUTS[1]), {"sex": "AC", "country": "AP"}
    fit, columns = (
        model(data).fit(difference=difference),
        full_rank(dense_columns(data, "APC", difference)),
    )
    dense, own = dense_fit(data, columns), data.country + ", " + data.sex
    bend = (data.age == 20) * 1.0 - 2.0 * (data.age == 21) + (data.age == 22)
    bend = bend * ((data.period - data.age) == 1960)
    record, space = fit._record, fit._record.space
    row = sum(
        weight * sum(space.rows(a, np.array([t]))[0] for a, t in enumerate([age, age + 1960, 1960]))
        for age, weight in [(20, 1), (21, -2), (22, 1)]
    )
    for title, found in zip(record.titles, record.estimate.differences(row[None]), strict=True):
        contrast = (bend * ((own == title) - 1 / 5)) @ columns
        assert found.se[0] == pytest.approx(np.sqrt(contrast @ dense.cov_params() @ contrast))
    slopes = [(data.period - 1982) * (data.age == age) for age in range(20, 25)]
    steps = [(1.0 * (own == title) - (own == "a, x")) for title in record.titles[1:]]
    rows = full_rank(np.array([(step * slope) @ columns for step in steps for slope in slopes]).T).T
    tests = apcinv.drifts(fit).tests.loc["equal local drifts"]
    assert (tests.statistic, tests.df) == pytest.approx(
        (dense.wald_test(rows, scalar=True).statistic, len(rows))
    )


def test_the_adjusted_pvalue_across_a_column_equals_boxs():
    data = grouped().assign(cases=lambda d: d.cases * np.where(d.group == "a", 3, 1))
    row = model(data, family="gaussian").anova(across="sex", designs=["AP"]).to_frame().loc["AP"]
    inner, outer = (full_rank(dense_columns(data, "APC", d)) for d in ({"sex": "AP"}, {}))
    tested, y = outer @ outer.T - inner @ inner.T, (data.cases / data.exposure).to_numpy()
    own = pd.get_dummies(data.group).to_numpy(float)
    scales, t = (y - outer @ (outer.T @ y)) ** 2 @ own / 9, tested.diagonal() @ own
    mean = scales @ t
    dfs = (
        mean**2 / (scales @ own.T @ tested**2 @ own @ scales),
        9 * mean**2 / np.sum((scales * t) ** 2),
    )
    assert row.adjusted_pvalue == pytest.approx(stats.f.sf(y @ tested @ y / mean, *dfs))


def test_compare_takes_nested_groupings_and_refuses_others():
    made = model(grouped(), cluster="psu")
    with quietly():
        both, sexes = (
            made.fit(difference=d) for d in ({"sex": "AC", "country": "AP"}, {"sex": "AC"})
        )
        for test in ("rao-scott", "wald"):
            row = apcinv.compare(both, sexes, test=test).to_frame().iloc[1]
            assert row.df == both.df_resid - sexes.df_resid and 0 < row.pvalue < 1
        with pytest.raises(apcinv.APCError, match="not nested"):
            apcinv.compare(made.fit(difference={"country": "AP"}), sexes)


def test_wrong_keys_and_designs_list_the_choices():
    made = model(grouped())
    with pytest.raises(apcinv.APCError, match="not a sample column.*'country', 'sex'"):
        made.fit(difference={"gender": "AC"})
    with pytest.raises(apcinv.APCError, match="not nested.*Choose from AC Ad Cd"):
        made.fit("AC", difference={"sex": "AP"})
    with pytest.raises(apcinv.APCError, match="No two samples differ in 'sex' alone"):
        model(grouped(LAYOUTS[2])).anova(across="sex")


def test_a_table_across_a_column_names_proportional_hazards():
    shown = model(grouped()).anova(across="country", designs=["C"])
    assert "the countries differ by cohort only within each sex (PH-L)" in str(shown)

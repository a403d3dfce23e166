import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import apcinv
from apcinv.results.record import fit_record
from tests.support import quietly

DESIGN = {"survey_weights": "w", "cluster": "psu", "strata": "stratum"}


@pytest.fixture(autouse=True)
def uncorrected(monkeypatch):
    """These surveys are tiny, and it is the design's own formula that is under test."""
    monkeypatch.setattr("apcinv.inference.small_sample.MAX_LOST_SHARE", np.inf)


def survey(seed=0, n=500):
    """Strata 0 and 4 have one PSU, and the ids of PSUs repeat across strata."""
    rng = np.random.default_rng(seed)
    stratum = rng.integers(0, 8, n)
    psu, x = rng.integers(0, 1 + stratum % 4), rng.normal(size=n)
    slope = rng.normal(size=(8, 4))[stratum, psu]
    times = {"age": rng.integers(20, 23, n), "period": rng.integers(2000, 2004, n)}
    return pd.DataFrame(times).assign(
        stratum=stratum,
        psu=psu,
        x=x,
        y=rng.poisson(np.exp(1 + 0.3 * slope * x)) * 1.0,
        w=rng.uniform(0.3, 3, n),
        e=1.0,
    )


def model(data, formula="y ~ apc(age, period, 'AP') + x", **options):
    with quietly():
        return apcinv.APC.from_formula(formula, data, **(DESIGN | options))


def by_definition(data, used, family="poisson"):
    """The slope of x, its error and the df, from the totals of every PSU that was drawn."""
    rows = data[used]
    columns = [pd.get_dummies(rows.age), pd.get_dummies(rows.period, drop_first=True), rows.x]
    x = np.column_stack(columns).astype(float)
    kind = sm.families.Poisson() if family == "poisson" else sm.families.Gaussian()
    fit = sm.GLM(rows.y, x, kind, var_weights=rows.w).fit(tol=1e-12)
    mean, w = fit.fittedvalues.to_numpy(), rows.w.to_numpy()
    bread = np.linalg.inv(x.T * (w * kind.variance(mean)) @ x)
    influence = pd.Series(x @ bread[-1] * w * (rows.y - mean)).reindex(data.index, fill_value=0)
    variance = 0
    for _, totals in influence.groupby([data.stratum, data.psu]).sum().groupby(level=0):
        variance += len(totals) * totals.var() if len(totals) > 1 else totals.iloc[0] ** 2
    df = rows.groupby(["stratum", "psu"]).ngroups - rows.stratum.nunique()
    return fit.params.iloc[-1], np.sqrt(variance), df


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["poisson", "gaussian"]),
    st.sets(st.sampled_from(["cluster", "strata"])),
    st.sets(st.sampled_from(["w", "x", "e", "stratum"])),
)
def test_errors_and_df_follow_the_definition(seed, family, absent, causes):
    data, rng = survey(seed), np.random.default_rng(seed)
    used = np.ones(len(data), dtype=bool)
    for cause in sorted(causes - ({"stratum"} if "strata" in absent else set())):
        lost = (rng.random(32) < 0.15)[4 * data.stratum.fillna(0).astype(int) + data.psu]
        lost |= rng.random(len(data)) < 0.05
        if cause == "w":
            data.loc[lost, ["w", "y", "age"]] = 0, -9, 999
        elif cause == "e":
            data.loc[lost, ["e", "y"]] = 0
        else:
            data[cause] = data[cause].mask(lost)
        used &= ~lost
    options = dict.fromkeys(absent) | {"family": family, "exposure": "e", "missing": "drop"}
    with quietly():
        fit = model(data, **options).fit()
    if "cluster" in absent:
        data["psu"] = data.index
    if "strata" in absent:
        data["stratum"] = 0
    slope, error, df = by_definition(data, used, family)
    expected = [slope, error, 2 * stats.t.sf(abs(slope) / error, df)]
    assert_allclose(fit.to_frame().loc["x", ["estimate", "se", "pvalue"]].tolist(), expected, 1e-6)
    assert fit.nobs == used.sum()


def test_rows_outside_the_domain_shape_nothing():
    data = survey().assign(sex=lambda d: np.resize(["f", "m"], len(d)))
    data["kind"] = pd.Categorical(np.resize(["p", "q", "q"], len(data)), ["other", "p", "q"])
    outside = (data.psu == 2).to_numpy()
    data.loc[outside, "w"] = 0
    spoilt = data.astype({"y": object})
    spoilt.loc[outside, ["y", "age", "x", "sex", "kind"]] = ["refused", -1, np.nan, "x", "other"]
    z = np.cos(np.arange(len(data)))
    formula = "y ~ apc(age, period) + center(x) + kind + z"
    clean = model(data.assign(z=z), formula, sample="sex").fit()
    fit = apcinv.APC.from_formula(formula, spoilt, sample="sex", **DESIGN).fit()
    pd.testing.assert_frame_equal(fit.to_frame(), clean.to_frame())
    assert_allclose(
        fit.params, model(data.assign(z=z)[~outside], formula, sample="sex").fit().params
    )
    assert fit.fittedvalues.index.equals(data.index[~outside])


def test_a_refit_on_fewer_rows_keeps_the_design():
    data = survey()
    data = data[(data.psu != 1) | (data.period == 2003)]
    record, used = fit_record(model(data).fit()), (data.period < 2003).to_numpy()
    earlier = record.refit(record, record.fitter.on_rows(used))
    ours = [earlier.parameters["estimate"][-1], earlier.parameters["se"][-1], earlier.df]
    assert_allclose(ours, by_definition(data, used), rtol=1e-6)


def test_summaries_and_tables_tell_of_lonely_psus_and_the_domain():
    data = survey()
    data.loc[:9, "w"] = 0
    fitted = model(data)
    with quietly():
        tables = fitted.fit().summary(), fitted.anova(designs=["AP", "A"], reference="AP")
    for table in tables:
        notes = " ".join(table.notes)
        assert "2 strata have only one PSU" in notes and "10 rows where 'w' is zero" in notes


@pytest.mark.parametrize("cov_type", ["cluster", "design"])
def test_psus_of_two_strata_are_distinct(cov_type):
    data = survey()
    unique = data.assign(psu=10 * data.stratum + data.psu)
    options = {"strata": None} if cov_type == "cluster" else {}
    pd.testing.assert_frame_equal(
        model(data).fit(cov_type=cov_type).to_frame(),
        model(unique, **options).fit(cov_type=cov_type).to_frame(),
    )


def test_compare_needs_one_design():
    data = survey()
    data.loc[(data.psu == 3), "w"] = 0
    big = model(data).fit()
    for other, message in [
        (data.assign(psu=data.index % 3), "clusters differ"),
        (data.assign(stratum=data.stratum // 2), "strata differ"),
        (data[data.w > 0], "clusters differ in the rows that they leave out"),
    ]:
        with pytest.raises(apcinv.APCError, match=message):
            apcinv.compare(model(other).fit("A"), big)
    renamed = data.assign(psu=9 - data.psu, stratum=data.stratum.astype(str))
    with quietly():
        same, other = (apcinv.compare(model(d).fit("A"), big) for d in (data, renamed))
    pd.testing.assert_frame_equal(same.to_frame(), other.to_frame())


@pytest.mark.parametrize(
    "change, message",
    [
        ({"w": 0}, "'w' is zero in every row"),
        ({"w": -1}, "'w' is negative"),
        ({"psu": 1}, "No stratum of 'stratum' has two clusters"),
        ({"psu": 1, "stratum": 1}, "'psu' has one"),
    ],
)
def test_a_design_without_a_variance_is_refused(change, message):
    with pytest.raises(apcinv.DataError, match=message):
        model(survey().assign(**change)).fit()

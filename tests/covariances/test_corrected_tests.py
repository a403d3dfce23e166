"""The corrected tests equal their definitions, worked out on dense designs."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import apcinv
from tests.support import dense_fit, full_rank, joint_columns, model, people, quietly, table


def score_parts(data, small, big, family, weights):
    """The small fit's Pearson residuals, and projections on the big design and the tested part."""
    fit = dense_fit(data, full_rank(small), family, weights)
    if family == "gaussian":
        variance, residuals = np.ones(len(data)), np.asarray(fit.resid)
    else:
        mean = np.asarray(fit.fittedvalues) * (data.exposure if family == "binomial" else 1)
        variance = np.asarray(mean * (1 - mean / data.exposure) if family == "binomial" else mean)
        residuals = np.asarray(data.cases - mean)
    root = np.sqrt(np.asarray(weights) * variance)
    inner, outer = (full_rank(root[:, None] * columns) for columns in (small, big))
    hat = outer @ outer.T
    return residuals * root / variance, hat, hat - inner @ inner.T, inner.shape[1], variance


def rao_scott(data, small, big, family, design):
    weights = data.weight if design == "design" else np.ones(len(data))
    residuals, hat, tested, rank, _ = score_parts(data, small, big, family, weights)
    n, values = len(data), np.linalg.eigh(tested)
    scores = pd.DataFrame(residuals[:, None] * values[1][:, values[0] > 0.5], data.index)
    statistic, factor = (scores.sum() ** 2).sum(), n / (n - rank)
    if design != "HC1":
        scores = scores.groupby(data.school).sum()
    if design == "cluster":
        factor = (n - 1) / (n - rank) * len(scores) / (len(scores) - 1)
    if design == "design":
        strata = scores.groupby(scores.index % 6)
        sizes = strata.transform("count")
        scores = (scores - strata.transform("mean")) * np.sqrt(sizes / (sizes - 1))
    kept = np.average(1 - (hat - tested).diagonal(), weights=tested.diagonal())
    covariance = (scores.T @ scores).to_numpy() * factor * max((1 - rank / n) / kept / 1.02, 1)
    m, v = np.trace(covariance), np.sum(covariance**2)
    return statistic * m / v, stats.chi2.sf(statistic * m / v, m * m / v)


DESIGNS = {
    "HC1": {},
    "cluster": {"cluster": "school"},
    "design": {"cluster": "school", "strata": "stratum", "survey_weights": "weight"},
}


def survey(samples, seed, family):
    data = people(samples, seed).assign(stratum=lambda d: d.school % 6)
    return data.assign(cases=1 * (data.cases > 2)) if family == "binomial" else data


@given(
    st.sampled_from(["gaussian", "poisson", "binomial"]),
    st.sampled_from(list(DESIGNS)),
    st.sampled_from([("AP", None), ("t", None), ("APC", "AC"), ("AC", "APC")]),
    st.integers(0, 99),
)
def test_rao_scott_equals_its_definition(family, design, restriction, seed):
    data = survey(1 + bool(restriction[1]), seed, family)
    options = DESIGNS[design] | ({"sample": "group"} if restriction[1] else {})

    def fit(terms, *designs):
        made = apcinv.APC.from_formula(
            f"cases ~ apc(age, period){terms}", data, family=family, **options
        )
        return made.fit(designs[0], difference=designs[1], cov_type=design)

    with quietly():
        found = apcinv.compare(fit("", *restriction), fit(" + z", "APC", None)).to_frame().iloc[1]
    small = joint_columns(data, restriction[0], restriction[1] or "0")
    big = np.column_stack([joint_columns(data, "APC", "APC"), data.z])
    wanted = rao_scott(data, small, big, family, design)
    assert (found.statistic, found.pvalue) == pytest.approx(wanted, rel=1e-5)
    assert found.adjusted_pvalue == found.pvalue


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("design", DESIGNS)
def test_rao_scott_against_wider_age_groups_equals_its_definition(family, design):
    data = survey(1, 0, family).assign(band=lambda d: d.age // 2 * 2)
    options = {"period": "period", "family": family, **DESIGNS[design]}
    with quietly():
        fits = [
            apcinv.APC(data, "cases", age=age, **options).fit("AP", cov_type=design)
            for age in ("band", "age")
        ]
        found = apcinv.compare(*fits).to_frame().iloc[1]
    small, big = (
        pd.get_dummies(data[[age, "period"]].astype(str), dtype=float).to_numpy()
        for age in ("band", "age")
    )
    wanted = rao_scott(data, small, big, family, design)
    assert (found.statistic, found.pvalue) == pytest.approx(wanted, rel=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("design", DESIGNS)
def test_hypotheses_and_drifts_take_the_tables_test(family, design):
    data = survey(2, 1, family)
    made = model(data[data.group == "a"], family=family, **DESIGNS[design])
    bends = [f"period[{p}] - 2*period[{p + 1}] + period[{p + 2}] = 0" for p in range(1980, 1983)]
    with quietly():
        fit, frame = made.fit(cov_type=design), made.anova(cov_type=design).to_frame()
        tests, written = apcinv.drifts(fit).tests, apcinv.hypothesis(fit, bends)
        joint = model(data, family=family, **DESIGNS[design])
        own = apcinv.drifts(joint.fit(cov_type=design)).tests
        alone = apcinv.compare(
            *(joint.fit({"a": "APC", "b": b}, cov_type=design) for b in ("AP", "APC"))
        )
    small, big = (joint_columns(data[data.group == "a"], d, "0") for d in ("AC", "APC"))
    wanted = rao_scott(data[data.group == "a"], small, big, family, design)
    assert (written.statistic, written.pvalue) == pytest.approx(wanted, rel=1e-5)
    assert frame.pvalue["AC"] == pytest.approx(wanted[1], rel=1e-5)
    assert tests.pvalue["all cohort deviations = 0"] == pytest.approx(frame.pvalue["AP"], rel=1e-5)
    found = own.query("sample == 'b'").pvalue["all cohort deviations = 0"]
    assert found == pytest.approx(alone.to_frame().pvalue.iloc[1], rel=1e-5)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_equal_local_drifts_under_a_sandwich(family):
    data = survey(2, 2, family)
    big = full_rank(joint_columns(data, "APC", "APC"))
    gap = np.where(data.group == "a", 1, -1) * (data.period - 1982).to_numpy()
    slopes = (pd.get_dummies(data.age).to_numpy() * gap[:, None]).T @ big
    with quietly():
        found = apcinv.drifts(model(data, family=family).fit(cov_type="HC1")).tests.iloc[-1]
    wanted = rao_scott(data, big @ linalg.null_space(slopes), big, family, "HC1")
    assert (found.statistic, found.pvalue) == pytest.approx(wanted, rel=1e-5)


def test_a_target_other_than_zero_moves_with_the_data():
    data = people().astype({"cases": float})
    text = "period[1980] - 2*period[1981] + period[1982] = {}", "age[20] - 2*age[21] + age[22] = 0"
    moved = data.assign(cases=data.cases + 0.7 * (data.period == 1980))
    with quietly():
        first, second = (
            apcinv.hypothesis(
                model(rows, family="gaussian").fit(cov_type="HC1"), [text[0].format(value), text[1]]
            )
            for rows, value in [(data, 0), (moved, 0.7)]
        )
    assert first.pvalue == pytest.approx(second.pvalue)


def test_a_thin_cohort_does_not_drown_a_strong_drift():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(0, 8, 8000), "period": rng.integers(0, 8, 8000)})
    data["y"] = 1 * (rng.logistic(size=8000) < 0.4 * (data.period - 3.5))
    corner = pd.DataFrame({"age": 7, "period": 0, "y": [0, 1] * 4})
    data = pd.concat([data[data.period - data.age > -7], corner])
    with quietly():
        tests = apcinv.drifts(apcinv.APC(data, "y", family="binomial").fit(cov_type="HC1")).tests
    assert tests.pvalue["all period ratios = 1"] < 0.01


def test_clusters_that_are_the_periods_get_a_message_in_the_table():
    with pytest.warns(apcinv.APCWarning, match="Each cluster is one whole period"):
        model(people(), family="gaussian", cluster="period").anova(designs=["AC"])


def test_wald_warns_where_it_cannot_be_trusted():
    with pytest.warns(apcinv.APCWarning, match="reject too often"):
        shown = model(table()).anova(designs=["AP"], cov_type="HC1", test="wald")
    assert "Adjusted p" in str(shown)
    with pytest.raises(apcinv.APCError, match="under a sandwich"):
        model(table()).anova(test="wald")


@given(
    st.sampled_from(["gaussian", "poisson", "binomial"]),
    st.integers(1, 4),
    st.sampled_from([("APC", "AP"), ("APC", "0"), ("AC", "AC"), ("AP", "APC")]),
    st.integers(0, 99),
)
def test_the_adjusted_pvalue_equals_boxs_on_dense_projections(family, samples, designs, seed):
    data = table(samples=samples, seed=seed).assign(exposure=20_000)
    designs = designs if samples > 1 else ("AP", None)
    with quietly():
        made = model(data, family=family)
        found = apcinv.compare(made.fit(designs[0], difference=designs[1]), made.fit()).to_frame()
    small, big = (
        joint_columns(data, designs[0], designs[1] or "0"),
        joint_columns(data, "APC", "APC"),
    )
    residuals, hat, tested, _, variance = score_parts(data, small, big, family, np.ones(len(data)))
    own = pd.get_dummies(data.group).to_numpy(float)
    f, t, squares = (1 - hat.diagonal()) @ own, tested.diagonal() @ own, own.T @ tested**2 @ own
    left = (residuals - hat @ residuals) ** 2
    a = 1 if family == "gaussian" else np.minimum(variance * f.sum() / left.sum() / 10, 1)
    first, second = ((a**k * (1 - hat.diagonal())) @ own for k in (1, 2))
    scales, f = (a * left) @ own / first, first**2 / second
    mean = scales @ t
    dfs = mean**2 / (scales @ squares @ scales), mean**2 / np.sum((scales * t) ** 2 / f)
    wanted = stats.f.sf(residuals @ tested @ residuals / mean, *dfs)
    # The blocks' sums of squares are exact only where the samples' weights are in proportion.
    tolerance = 1e-7 if family == "gaussian" or samples == 1 else 1e-2
    assert np.log(found.adjusted_pvalue.iloc[1]) == pytest.approx(
        np.log(wanted), rel=tolerance, abs=1e-9
    )


def test_under_gls_it_is_the_welch_james_test():
    data = table(samples=3)
    made = model(data, family="lognormal", dispersion="separate")
    row = made.anova(designs=["AP"]).to_frame().loc["AP"]
    own = [model(rows, family="lognormal").fit() for _, rows in data.groupby("group")]
    precisions, q, f = np.array([1 / fit.scale for fit in own]), row.df, own[0].df_resid
    rest = 1 - precisions / precisions.sum()
    first, second = np.sum((q / 2 * rest) ** 2) / f, np.sum(q / 2 * rest**2) / f
    nu = q * (q + 2) / (first + 2 * second)
    wanted = stats.f.sf(q * row.statistic / (q + 2 * second - 2 * q / nu), q, nu)
    assert row.adjusted_pvalue == pytest.approx(wanted)


def test_the_adjusted_pvalue_is_printed_only_when_the_classical_one_is_in_doubt(belgium):
    assert "djusted" not in str(
        apcinv.APC(belgium, "deaths", exposure="person_years").anova(reference="Ad")
    )
    rough = str(model(table()).anova())
    assert "Adjusted p" in rough and "Report the adjusted p" in rough


@given(
    st.sampled_from(["AP", "AC", "t"]), st.sampled_from(["HC0", "HC1", "HC3"]), st.integers(0, 99)
)
def test_in_a_table_each_cell_gets_back_what_its_own_leverage_took(difference, cov_type, seed):
    data = table(samples=2, seed=seed)
    made = apcinv.APC(data, "cases", exposure="exposure", sample="group")
    with quietly():
        found = made.anova(designs=[difference], cov_type=cov_type).to_frame().iloc[1]
    small, big = (joint_columns(data, "APC", design) for design in (difference, "APC"))
    residuals, hat, tested, _, _ = score_parts(data, small, big, "poisson", np.ones(len(data)))
    left = 1 - (hat - tested).diagonal()
    product = tested * np.where(left > 1e-8, residuals**2 / left.clip(1e-8), 0)
    m, v = np.trace(product), np.trace(product @ product)
    assert found.statistic == pytest.approx(residuals @ tested @ residuals * m / v, rel=1e-5)
    assert found.effective_df == pytest.approx(m * m / v, rel=1e-5)

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import apcinv
from tests.support import DESIGNS, dummies, full_rank, model, move_trends, quietly, table, tables

PARMS = ["ACP", "APC", "AdCP", "AdPC", "Ad-C-P", "Ad-P-C", "AC-P", "AP-C"]
WIDE = {"period": apcinv.Slope(-0.01, 0.02)}


def views(fit, age, period, mixed=False):
    result = [apcinv.detrend(fit), apcinv.detrend(fit, method="mean"), apcinv.drifts(fit)]
    result += [apcinv.carstensen(fit, parm) for parm in PARMS]
    if not mixed:
        result += [apcinv.heuristic(fit, age=age, period=period), apcinv.intrinsic(fit)]
        result.append(apcinv.bounds(fit, **WIDE))
    return result


def added_up(frame, data):
    times = {"age": data.age, "period": data.period, "cohort": data.period - data.age}
    total = frame.estimate[frame.effect == "level"].sum()
    for effect, values in times.items():
        total = total + values.map(frame[frame.effect == effect].set_index("time").estimate)
    return total


@settings(max_examples=12)
@given(tables(), st.integers(0, 1000))
def test_no_view_changes_under_the_transformations_of_equation_26(data, seed):
    """Move the trends in the fit's own effects vector, which the views read."""
    fit = model(data, family="lognormal").fit()
    mixed = fit._record.space.is_mixed
    before = [view.to_frame() for view in views(fit, data.age[0], data.period[0], mixed)]
    drawn, moved = move_trends(data, np.random.default_rng(seed))
    changes = [new - old for new, old in zip(moved, drawn, strict=True)]
    changes[0] = changes[0] + changes[3]
    groups = [data.age, data.period, data.period - data.age]
    shift = [
        pd.Series(change).groupby(by).first() for change, by in zip(changes, groups, strict=False)
    ]
    fit._record.estimate.samples[0].effects[:] += np.concatenate(shift)
    for old, view in zip(before, views(fit, data.age[0], data.period[0], mixed), strict=True):
        pd.testing.assert_frame_equal(view.to_frame(), old, atol=1e-8)
        assert old.lower.notna().sum() > 0.6 * len(old)


@given(tables(), st.sampled_from(DESIGNS), st.sampled_from(PARMS[:4]), st.booleans())
def test_carstensens_effects_add_up_to_the_predictor(data, design, parm, smooth):
    splines = apcinv.Splines(age=3, cohort=4) if smooth else None
    fit = model(data, splines=splines).fit(design)
    period, cohort = data.period[1], data.period[1] - data.age[0]
    frame = apcinv.carstensen(fit, parm, ref_cohort=cohort, ref_period=period).to_frame()
    elapsed = data.period - (data.age + cohort if "CP" in parm else period)
    drift = frame.estimate[frame.effect == "drift"].item() * ("d" in parm)
    assert_allclose(added_up(frame, data) + drift * elapsed, fit.predictor, atol=1e-9)


@pytest.mark.parametrize("design", DESIGNS)
def test_heuristic_and_intrinsic_effects_add_up_in_each_sample(design):
    data = table(samples=2)
    fit = model(data).fit(difference=design)
    for view in (apcinv.heuristic(fit, age=22, period=1982), apcinv.intrinsic(fit)):
        for name, frame in view.to_frame().groupby("sample"):
            rows = data[data.group == name]
            assert_allclose(added_up(frame, rows), fit.predictor[rows.index])


@pytest.mark.parametrize("design", DESIGNS)
def test_every_view_works_on_every_submodel(design):
    for view in views(model(table()).fit(design), 22, 1982):
        assert view.to_frame()[["lower", "upper"]].notna().all(axis=None)
        assert view.convention in " ".join(view.summary(scale="response").notes)


def test_a_samples_view_is_that_of_the_sample_alone():
    data = table(6, 12, (3, 1), samples=3)
    fit, alone = model(data).fit(), model(data[data.group == "b"]).fit()
    calls = [
        apcinv.detrend,
        apcinv.drifts,
        lambda f: apcinv.carstensen(f, "Ad-P-C", ref_period=1985),
    ]
    for view in calls:
        expected = view(alone).to_frame()[["estimate", "se"]]
        assert_allclose(
            view(fit).to_frame().query("sample == 'b'")[["estimate", "se"]], expected, atol=1e-9
        )
        assert_allclose(view(fit.sample("b")).to_frame()[["estimate", "se"]], expected, atol=1e-9)


def test_differences_between_samples():
    data = table(samples=3)
    two = apcinv.detrend(model(data[data.group < "c"]).fit()).to_frame()
    a, b, gap = (rows.reset_index() for _, rows in two.groupby("sample", sort=False))
    assert gap["sample"][0] == "a - b"
    assert_allclose(gap.estimate, a.estimate - b.estimate, atol=1e-12)
    assert_allclose(gap.se, np.hypot(a.se, b.se))
    shared = apcinv.detrend(model(data).fit(difference="AC")).to_frame()
    rows = shared.query("sample == 'c - mean'")
    assert_allclose(rows.query("effect == 'period'")[["estimate", "se"]], 0, atol=1e-9)
    assert rows.query("effect == 'age'").se.max() > 0.01


@pytest.mark.filterwarnings("ignore:The model fits every row exactly")
def test_macro_and_micro_effects_follow_their_definitions():
    data = table(6, 13, (5, 1))
    drawn, _ = move_trends(data, np.random.default_rng(0))
    frame = apcinv.detrend(
        apcinv.APC(data.assign(y=sum(drawn)), "y", family="gaussian").fit()
    ).to_frame()
    for effect, times, values in [
        ("period", data.period, drawn[1]),
        ("cohort", data.period - data.age, drawn[2]),
    ]:
        beta = pd.Series(values).groupby(times).first().to_numpy()
        macro = beta[::5] - np.linspace(*beta[::5][[0, -1]], len(beta[::5]))
        assert_allclose(frame.estimate[frame.effect == effect], macro, atol=1e-10)
        micro = [
            beta[h] - beta[h // 5 * 5] - beta[h % 5] + beta[0] for h in range(len(beta)) if h % 5
        ]
        assert_allclose(frame.estimate[frame.effect == f"{effect}_micro"], micro, atol=1e-10)


def test_drifts_on_five_year_ages_by_single_years():
    data = table(7, 17, (5, 1))
    fit = model(data, family="lognormal").fit()
    view = apcinv.drifts(fit)
    frame = view.to_frame()
    local = [
        np.polyfit(rows.period, fit.predictor[rows.index], 1)[0] for _, rows in data.groupby("age")
    ]
    assert_allclose(frame.estimate[frame.effect == "local_drift"], local)
    cohort = data.period - data.age
    blocks = [dummies(data.age), dummies(data.period), dummies(cohort)]
    params = np.split(np.linalg.lstsq(np.hstack(blocks), fit.predictor, rcond=None)[0], [7, 24])
    slopes = [
        np.linalg.lstsq(np.column_stack([t - t.mean(), dummies(t % 5)]), block @ own, rcond=None)[
            0
        ][0]
        for t, block, own in zip([data.period, cohort], blocks[1:], params[1:], strict=True)
    ]
    assert frame.estimate[0] == pytest.approx(sum(slopes))
    anova = model(data, family="lognormal").anova().to_frame().loc[["PC", "AC", "AP"]]
    assert_allclose(view.tests[1:4][["df", "pvalue"]], anova[["df", "pvalue"]])


def test_samples_that_share_their_drifts():
    data = table(samples=3)
    view = apcinv.drifts(model(data).fit())
    net = view.to_frame().query("effect == 'net_drift'")
    pooled = np.average(net.estimate, weights=net.se**-2)
    assert view.tests.statistic["equal net drifts"] == pytest.approx(
        (((net.estimate - pooled) / net.se) ** 2).sum()
    )
    assert view.tests.df[["equal net drifts", "equal local drifts"]].tolist() == [2, 12]
    same = apcinv.drifts(model(data).fit(difference="A")).tests.loc["equal local drifts"]
    assert same.df == 0 and np.isnan(same.pvalue)
    assert apcinv.drifts(model(data).fit(difference="Ad")).tests.df["equal local drifts"] == 2


def test_bounds_equal_a_linear_programme(belgium):
    fit = apcinv.APC(belgium, "deaths", exposure="person_years").fit()
    assumed = {"age": apcinv.Monotone("increasing", 30, 70), "cohort": apcinv.Slope(lower=0)}
    assumed["period"] = [apcinv.Slope(lower=-0.05, start=1960)]
    frame = apcinv.bounds(fit, **assumed).to_frame()
    age, period = belgium.age.str[:2].astype(int), belgium.period.str[:4].astype(int)
    columns = np.column_stack([dummies(age), dummies(period), dummies(period - age), np.ones(44)])
    unit, independent = np.eye(30), full_rank(columns).T  # older solvers trip on redundant rows
    sums = [unit[:11].sum(0), unit[11:15].sum(0), unit[15:29].sum(0)]
    rising = [
        *np.diff(unit[1:10], axis=0),
        (np.arange(14) - 6.5) @ unit[15:29],
        (unit[14] - unit[12]) / 10,
    ]
    limits = {
        "A_eq": np.vstack([independent @ columns, *sums]),
        "b_eq": [*independent @ fit.predictor, 0, 0, 0],
        "bounds": (None, None),
    }
    limits |= {"A_ub": -np.array(rising), "b_ub": [0] * 9 + [0.05]}
    assert_allclose(frame.lower[:29], [linprog(row, **limits).fun for row in unit[:29]], atol=1e-7)
    assert_allclose(
        frame.upper[:29], [-linprog(-row, **limits).fun for row in unit[:29]], atol=1e-7
    )


def test_assumptions_that_contradict_the_data(belgium):
    fit = apcinv.APC(belgium, "deaths", exposure="person_years").fit()
    falling = apcinv.Slope(upper=0)
    with pytest.raises(apcinv.DataError, match="contradict the data.*'cohort slope at most 0'"):
        apcinv.bounds(fit, period=falling, cohort=falling)


def test_views_anchor_on_cohorts_that_have_deaths():
    data = apcinv.datasets.load("uk_mesothelioma")
    with quietly():
        fit = apcinv.APC(data, "deaths").fit()
    deaths = data.groupby(data.period - data.age).deaths.sum()
    for view in views(fit, 60, 1990):
        frame = view.to_frame()
        is_empty = frame.effect.str.startswith("cohort") & frame.time.isin(
            deaths.index[deaths == 0]
        )
        is_withheld = (frame.effect == "local_drift") & (frame.time <= 32)
        assert frame.lower.isna().equals(is_empty | is_withheld)
    finite = np.isfinite(fit.predictor)
    assert_allclose(
        added_up(apcinv.carstensen(fit).to_frame(), data)[finite], fit.predictor[finite]
    )
    total = added_up(apcinv.intrinsic(fit).to_frame(), data)
    assert_allclose(total[finite], fit.predictor[finite])
    assert apcinv.drifts(fit).tests.pvalue.notna().all()
    with pytest.raises(apcinv.DataError, match="1878 has no finite effect.*from 1880"):
        apcinv.carstensen(fit, ref_cohort=1878)


def test_the_default_reference_is_the_median_among_cases():
    data = table()
    median = np.median(np.repeat(data.period - data.age, data.cases))
    assert f"refer to cohort {median:g};" in apcinv.carstensen(model(data).fit()).convention


@pytest.mark.parametrize("smooth", [None, apcinv.Splines(age=3, period=3, cohort=3)])
@pytest.mark.parametrize(
    "call, message",
    [
        (lambda f: apcinv.carstensen(f, ref_cohort=1900), "ref_cohort=1900.*1955 to 1964"),
        (lambda f: apcinv.carstensen(f, weights=(1980, 1990)), "1980 to 1984"),
        (lambda f: apcinv.carstensen(f, "AC-P", ref_period=1981), "fits in turn"),
        (lambda f: apcinv.heuristic(f, age=70, period=1980), "age=70.*20 to 25"),
        (lambda f: apcinv.drifts(f, ref_period="late"), "1980 to 1984"),
        (lambda f: apcinv.bounds(f, age=apcinv.Monotone("increasing", 0)), "20 to 25"),
        (lambda f: apcinv.bounds(f), "unbounded"),
        (lambda f: apcinv.detrend(f.params), "not a Series"),
    ],
)
def test_bad_references_give_the_range(call, message, smooth):
    with pytest.raises(apcinv.APCError, match=message):
        call(model(table(), splines=smooth).fit())


def test_methods_without_meaning_on_mixed_data_point_to_regroup():
    fit = model(table(6, 12, (5, 1))).fit()
    calls = [apcinv.intrinsic, lambda f: apcinv.heuristic(f, age=25, period=1985)]
    for call in [*calls, lambda f: apcinv.bounds(f, **WIDE)]:
        with pytest.raises(apcinv.APCError, match="regroup"):
            call(fit)


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
def test_the_response_scale_inverts_the_link(family):
    data = table()
    fit = model(data, family=family).fit()
    frame = apcinv.heuristic(fit, age=20, period=1980).to_frame(scale="response", per=1000)
    assert frame.estimate[0] == pytest.approx(1000 * fit.fittedvalues[0])

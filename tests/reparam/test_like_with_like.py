"""Views when samples cover different cells, anchors lie between groups, or cells are split."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space

import apcinv
from apcinv.inference.wald import equality_test, wald_test
from tests.support import dense_fit, dummies, full_rank, model, quietly, table

EQUAL = ["equal net drifts", "equal local drifts"]


def uneven():
    data = table(6, 8, samples=3)
    late, young = (data.group == "b") & (data.period < 1983), (data.group == "c") & (data.age > 24)
    return data[~late & ~young].reset_index(drop=True)


def columns_of(data):
    return np.hstack([dummies(times) for times in (data.age, data.period, data.period - data.age)])


def test_identical_samples_have_nothing_to_test_whatever_they_cover():
    view = apcinv.drifts(model(uneven()).fit(difference="0"))
    assert view.tests.df[EQUAL].tolist() == [0, 0]
    assert "25 cells that all have, within ages 20 to 24" in " ".join(view.summary().notes)


def test_equal_local_drifts_are_those_of_dense_fits_on_the_common_cells():
    data, values, weights = uneven(), [], []
    for _, rows in data.groupby("group"):
        columns = full_rank(columns_of(rows))
        dense = dense_fit(rows, columns)
        within = [((rows.age == age) & (rows.period >= 1983)).to_numpy() for age in range(20, 25)]
        slopes = np.array([np.polyfit(np.arange(5), columns[at], 1)[0] for at in within])
        values.append(slopes @ dense.params)
        weights.append(np.linalg.inv(slopes @ np.asarray(dense.cov_params()) @ slopes.T))
    pairs = list(zip(values, weights, strict=True))
    pooled = np.linalg.solve(sum(weights), sum(w @ v for v, w in pairs))
    with quietly():
        fit = model(data).fit()
    test = apcinv.drifts(fit).tests.loc[EQUAL[1]]
    assert test.statistic == pytest.approx(sum((v - pooled) @ w @ (v - pooled) for v, w in pairs))
    assert test.df == 10


def test_samples_with_one_year_in_common_are_not_compared():
    data = table(6, 9, samples=2)
    data = data[np.where(data.group == "a", data.period <= 1984, data.period >= 1984)]
    with quietly():
        fit = model(data).fit()
    assert apcinv.drifts(fit).tests.statistic[EQUAL].isna().all()


@pytest.mark.parametrize("family", ["poisson", "lognormal"])
@pytest.mark.parametrize(
    "options",
    [{"difference": name} for name in ("APC", "AP", "PC", "Ad", "C", "A")]
    + [{"design": "Ad", "difference": "APC"}, {"design": "A", "difference": "A"}]
    + [{"design": {"a": "APC", "b": "Ad", "c": other}} for other in ("A", "AC")],
)
def test_equality_is_the_wald_test_of_all_steps_between_samples(options, family):
    with quietly():
        record = model(uneven(), family=family).fit(**options)._record
    effect = record.space.rows
    bends = [np.diff(effect(axis), 2, axis=0) for axis in range(3)]
    drift = np.diff(effect(1), axis=0)[4] + np.diff(effect(2), axis=0)[6]
    rows = np.vstack([*bends, drift])  # some of which a sample's data leave open
    steps = np.diff(np.eye(3), axis=0).T
    dense = wald_test(record.estimate, [np.kron(s[:, None], rows) for s in steps], record.df)
    assert_allclose(equality_test(record.estimate, rows, record.df)[:4], dense[:4], rtol=1e-6)


def test_memory_for_equal_drifts_is_in_proportion_to_the_samples():
    def peak(count):
        data = pd.concat([table(seed=s).assign(group=s) for s in range(count)], ignore_index=True)
        view = apcinv.drifts(apcinv.APC(data, "cases", exposure="exposure", sample="group").fit())
        tracemalloc.start()
        df = view.tests.df[EQUAL[1]]
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert df == 6 * (count - 1)
        return size

    assert peak(16) < 6 * peak(4)


@pytest.mark.parametrize("age", [31, 33, 34.5])
def test_an_anchor_between_cohorts_is_used_or_refused(age):
    data = table(widths=(5, 5))
    calls = [
        lambda fit: apcinv.heuristic(fit, age=age, period=1990, delta=0.1),
        lambda fit: apcinv.drifts(fit, ref_age=age, ref_period=1990),
        lambda fit: apcinv.drifts(fit, ref_age=age),
    ]
    fit = model(data, splines=apcinv.Splines(age=3)).fit()
    for call in calls:
        with pytest.raises(apcinv.DataError, match=f"cohort {1990 - age}, which is not one"):
            call(fit)
    fit = model(data, splines=apcinv.Splines(age=3, cohort=3)).fit()
    frame = calls[0](fit).to_frame()
    effects = np.concatenate(
        [frame.estimate[frame.effect == s] for s in ("age", "period", "cohort")]
    )
    assert_allclose(frame.estimate[0] + columns_of(data) @ effects, fit.predictor)


def test_intrinsic_on_a_triangle_is_the_shortest_without_the_level_in_any_unit():
    data = table(7, 7).query("period - age >= 1960")
    blocks = [dummies(times) for times in (data.age, data.period, data.period - data.age)]
    coded = np.hstack([block[:, :-1] - block[:, -1:] for block in blocks])
    centring = null_space(np.ones((1, len(data)))).T
    for unit in (1, 1e5):
        fit = model(data.assign(exposure=data.exposure / unit)).fit()
        if unit == 1:
            shortest = np.linalg.pinv(centring @ coded, rcond=1e-10) @ centring @ fit.predictor
        frame = apcinv.intrinsic(fit).to_frame()
        assert_allclose(
            frame.estimate[frame.duplicated("effect", keep="last")], shortest, atol=1e-8
        )


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_no_view_depends_on_how_a_cell_is_split_into_rows(family):
    data = table(samples=2)
    is_split = np.random.default_rng(0).random(len(data)) < 0.4
    part = data[is_split].assign(cases=data.cases // 3, exposure=data.exposure // 2)
    rest = data.copy()
    rest.loc[is_split, ["cases", "exposure"]] -= part[["cases", "exposure"]]
    fits = [model(rows, family=family).fit() for rows in (data, pd.concat([rest, part]))]
    calls = [apcinv.detrend, apcinv.drifts, apcinv.intrinsic]
    calls += [
        lambda f, w=w: apcinv.carstensen(f, weights=w) for w in ("cases", "exposure", "equal")
    ]
    calls.append(lambda f: apcinv.heuristic(f, age=22, period=1982))
    for call in calls:
        pd.testing.assert_frame_equal(*(call(fit).to_frame() for fit in fits), atol=1e-7)


@pytest.mark.parametrize("weights", ["cases", "exposure", "equal"])
@pytest.mark.parametrize("family", ["poisson", "binomial", "gaussian"])
def test_a_row_of_weight_three_counts_as_three_rows(family, weights):
    data = table().assign(copies=lambda d: np.where(d.period < 1982, 3, 1))
    options = {"family": family, "exposure": None if family == "gaussian" else "exposure"}
    one = apcinv.APC(data, "cases", weights="copies", **options).fit()
    many = apcinv.APC(data.loc[data.index.repeat(data.copies)], "cases", **options).fit()
    frames = [apcinv.carstensen(fit, "APC", weights=weights).to_frame() for fit in (one, many)]
    assert_allclose(frames[0].estimate, frames[1].estimate, atol=1e-7)


def test_arguments_that_do_not_apply_are_not_passed_over():
    fit = model(table()).fit()
    ranges = apcinv.bounds(fit, period=apcinv.Slope(-1, 1))
    with pytest.warns(apcinv.APCWarning, match="alpha=0.1 does not apply"):
        ranges.to_frame(alpha=0.1)
    for call in [
        lambda: ranges.summary(alpha=5),
        lambda: apcinv.carstensen(fit, "AC-P", weights=np.array([1980, 1983])),
        lambda: apcinv.heuristic(fit, age=22, period=1982).criterion("wide"),
    ]:
        with pytest.raises(apcinv.APCError):
            call()

"""The focused test against least squares on dummies and a natural spline."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline

import apcinv
from tests.support import dummies, full_rank, joint_columns

pytestmark = pytest.mark.filterwarnings("ignore::apcinv.APCWarning")


def answers(samples=2):
    """Twelve ages and 17 cohorts, which get bends, and six periods, which keep their groups."""
    rng = np.random.default_rng(3)
    group, age, period, _ = np.indices((samples, 12, 6, 3)).reshape(4, -1)
    data = pd.DataFrame({"group": group, "age": age, "period": period, "cohort": period - age})
    data["y"] = rng.normal(np.sin(data.cohort / 2) + 0.1 * group * np.cos(data.cohort / 3))
    return data.sample(frac=0.9, random_state=0)


def smoothed(data):
    return apcinv.APC(
        data.drop(columns="cohort"), "y", sample="group", family="gaussian", smooth=True
    )


def bends(times):
    """Eight knots at the rows' quantiles, with straight lines beyond them."""
    groups, counts = np.unique(times, return_counts=True)
    edges = [groups[0], *(groups[1:] - 0.5), groups[-1]]
    knots = np.interp((np.arange(8) + 0.5) / 8 * len(times), [0, *np.cumsum(counts)], edges)
    spline, inside = CubicSpline(knots, np.eye(8), bc_type="natural"), times.clip(*knots[[0, -1]])
    return spline(inside) + spline(inside, 1) * (times - inside).to_numpy()[:, None]


def by_sample(data, columns):
    return np.hstack([own[:, None] * columns for own in dummies(data.group).T])


def spaces(data, design, added):
    small = joint_columns(data, "APC", design)
    return full_rank(small), full_rank(np.hstack([small, by_sample(data, added)]))


def f_test(y, small, big):
    inner, outer = (y @ y - np.sum((y @ each) ** 2) for each in (small, big))
    df, df_resid = big.shape[1] - small.shape[1], len(y) - big.shape[1]
    statistic = (inner - outer) / df / (outer / df_resid)
    return [statistic, df, stats.f.sf(statistic, df, df_resid)]


@pytest.mark.parametrize(("design", "df"), [("AP", 6), ("AC", 4), ("Pd", 12), ("1", 18)])
def test_anova_adds_the_dropped_slopes_and_bends(design, df):
    data = answers()
    pieces = {"A": bends(data.age), "P": dummies(data.period), "C": bends(data.cohort)}
    added = np.hstack([own for letter, own in pieces.items() if letter not in design])
    found = smoothed(data).anova(designs=[design]).to_frame().loc[design]
    expected = f_test(data.y.to_numpy(), *spaces(data, design, added))
    assert [found.statistic, found.df, found.pvalue] == pytest.approx(expected)
    assert found.df == df


def test_under_a_sandwich_it_is_rao_and_scotts_test():
    data = answers()
    y, (small, big) = data.y.to_numpy(), spaces(data, "AP", bends(data.cohort))
    tested, residuals = full_rank(big - small @ (small.T @ big)), y - small @ (small.T @ y)
    meat = tested.T * residuals**2 @ tested * len(y) / (len(y) - small.shape[1])
    # The residuals are restored further where the tested rows have high leverage.
    left, shares = 1 - np.sum(small**2, axis=1), np.sum(tested**2, axis=1)
    meat *= max(left.mean() / np.average(left, weights=shares) / 1.02, 1)
    mean, spread = np.trace(meat), np.sum(meat**2)
    expected = stats.chi2.sf(np.sum((y @ tested) ** 2) * mean / spread, mean**2 / spread)
    found = smoothed(data).anova(designs=["AP"], cov_type="HC1").to_frame()
    assert found.pvalue["AP"] == pytest.approx(expected)


def test_pairwise_ties_the_bends_of_each_pair():
    data = answers(3)
    found = (
        apcinv.pairwise(smoothed(data).fit(), "cohort").to_frame().set_index(["first", "second"])
    )
    common, big = spaces(data, "AP", bends(data.cohort))
    for pair in combinations(range(3), 2):
        other = bends(data.cohort) * ~data.group.isin(pair).to_numpy()[:, None]
        expected = f_test(data.y.to_numpy(), full_rank(np.hstack([common, other])), big)
        assert found.loc[pair, ["statistic", "df", "pvalue"]].tolist() == pytest.approx(expected)


def test_only_focused_tables_say_that_they_look_for_smooth_differences():
    data = answers()
    plain = apcinv.APC(data.drop(columns="cohort"), "y", sample="group", family="gaussian")
    for model, is_focused in [(smoothed(data), True), (plain, False)]:
        for table in (model.anova(designs=["AP"]), apcinv.pairwise(model.fit(), "cohort")):
            assert ("look for smooth differences" in " ".join(str(table).split())) == is_focused


@pytest.mark.parametrize("smooth", [False, True])
def test_a_row_that_has_no_test_says_why(smooth):
    waves = {"a": [0, 5, 10, 15], "b": [4, 9, 14, 19]}
    cells = [(s, age, 1990 + wave) for s in waves for wave in waves[s] for age in range(20, 40)]
    data = pd.DataFrame(cells, columns=["s", "age", "period"])
    data["y"] = np.random.default_rng(0).normal(size=len(data))
    table = apcinv.APC(data, "y", family="gaussian", sample="s", smooth=smooth).anova(
        designs=["AC", "AP"]
    )
    assert table.to_frame().pvalue.isna().tolist() == [True, True, False]
    assert any(note.startswith("There is no test of AC:") for note in table.notes)

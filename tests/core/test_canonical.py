"""Properties of the canonical parameter over random widths and shapes."""

import numpy as np
import pandas as pd
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import apcinv
from tests.support import DESIGNS, model, move_trends, quietly, spanning_columns, table, tables


def by_definition(data, alpha, beta, gamma, delta):
    """Equation 37 of Nielsen (2025), from effects given row by row."""
    widths = [int(np.diff(np.unique(data[scale])).min()) for scale in ("age", "period")]
    G, H = (width // int(np.gcd(*widths)) for width in widths)
    g = ((data.age.max() - data.age) // widths[0]).tolist()
    h = ((data.period - data.period.min()) // widths[1]).tolist()
    a, b = dict(zip(g, alpha, strict=True)), dict(zip(h, beta, strict=True))
    c = {i * G + j * H: value for i, j, value in zip(g, h, gamma, strict=True)}

    def m(i, j):
        return a[i] + b[j] + c[i * G + j * H] + delta

    return [
        m(0, 0),
        *(m(i, 0) - m(0, 0) for i in range(1, H + 1)),
        *(m(0, j) - m(0, 0) for j in range(1, G + 1)),
        *(a[i] - a[i + 1] - a[i + H] + a[i + H + 1] for i in range(len(a) - H - 2, -1, -1)),
        *(b[j] - b[j - 1] - b[j - G] + b[j - G - 1] for j in range(G + 1, len(b))),
        *(c[k] - c[k - G] - c[k - H] + c[k - G - H] for k in sorted(c) if k - G - H in c),
    ]


@pytest.mark.filterwarnings("ignore:The model fits every row exactly")
@given(tables(), st.integers(0, 1000))
def test_the_transformations_of_equation_26_leave_the_parameter_unchanged(data, seed):
    drawn, moved = move_trends(data, np.random.default_rng(seed))
    assert np.abs(drawn[0] - moved[0]).max() > 0.01
    fit = apcinv.APC(data.assign(y=sum(moved)), "y", family="gaussian").fit()
    assert_allclose(fit.params, by_definition(data, *drawn), atol=1e-9)
    assert_allclose(fit.params, by_definition(data, *moved), atol=1e-9)


@settings(max_examples=10)
@given(tables(extra=3))
def test_design_times_parameter_is_exactly_the_predictor(data):
    design = model(data).design_matrix().to_numpy()
    assert (design == np.rint(design)).all()
    times = {"a": data.age, "b": data.period, "c": data.period - data.age}
    effects = [[sympy.Symbol(f"{key}{t}") for t in values] for key, values in times.items()]
    delta = sympy.Symbol("delta")
    parameter = by_definition(data, *effects, delta)
    for row, *own in zip(design.astype(int).tolist(), *effects, strict=True):
        product = sympy.Add(*(x * value for x, value in zip(row, parameter, strict=True) if x))
        assert product == sum(own) + delta


@given(tables(), st.sampled_from(DESIGNS))
def test_each_design_spans_its_definition_with_no_spare_column(data, design):
    ours, theirs = model(data).design_matrix(design).to_numpy(), spanning_columns(data, design)
    rank = np.linalg.matrix_rank
    assert ours.shape[1] == rank(ours) == rank(theirs) == rank(np.hstack([ours, theirs]))


@given(tables(samples=2), st.randoms(use_true_random=False))
def test_row_order_does_not_matter(data, random):
    shuffled = data.sample(frac=1, random_state=random.randrange(1000))
    first, second = (model(rows).fit(difference="AC") for rows in (data, shuffled))
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame(), atol=1e-9)
    assert second.predictor.index.equals(shuffled.index)
    assert_allclose(second.predictor.sort_index(), first.predictor)


@given(tables(extra=6), st.integers(0, 4), st.integers(0, 4), st.booleans())
def test_trapezoids_and_missing_years_keep_a_one_to_one_parameter(data, early, late, gap):
    cohorts = np.unique(data.period - data.age)
    data = data[(data.period - data.age).between(cohorts[early], cohorts[-1 - late])]
    if gap:
        data = data[data.period != np.unique(data.period)[data.period.nunique() // 2]]
    try:
        with quietly():
            fitted = model(data)
            fit = fitted.fit()
    except apcinv.DataError as error:
        assert "Too few groups" in str(error)
        return
    design = fitted.design_matrix()
    rank = np.linalg.matrix_rank(spanning_columns(data, "APC"))
    assert np.linalg.matrix_rank(design) == rank == fit.nobs - fit.df_resid
    solution = np.linalg.lstsq(design, fit.predictor, rcond=None)[0]
    assert_allclose(design @ solution, fit.predictor)
    known = fit.params.notna().to_numpy()
    assert known.all() == (rank == design.shape[1])
    assert_allclose(fit.params[known], solution[known], atol=1e-8)


@pytest.mark.filterwarnings("ignore:The model fits every row exactly")
def test_a_missing_year_gives_the_change_of_slope_between_its_neighbours():
    data = table(6, 7).query("period != 1983")
    fitted = apcinv.APC(data.assign(y=(data.period - 1980.0) ** 2), "y", family="gaussian")
    rows = fitted.fit().to_frame().query("effect == 'period'")
    assert rows.time.tolist() == [1982, 1984, 1985, 1986]
    assert rows.estimate.tolist() == pytest.approx([2, 3, 3, 2])  # slopes 1, 3, 6, 9, 11
    assert "gaps after 1982" in fitted.notes[0]

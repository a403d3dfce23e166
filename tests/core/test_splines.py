import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import apcinv
from tests.support import DESIGNS, dense_fit, dummies, full_rank, model, table, tables

KNOTS = {"age": [22, 30, 37, 48], "period": [1981, 1988, 1999], "cohort": [1935, 1950, 1958, 1975]}


def truncated_powers(kind, times, knots):
    x, knots = ((np.asarray(v, dtype=float) - knots[0]) / 10 for v in (times, knots))
    degree = 1 if kind == "linear" else 3
    hinges = np.maximum(x[:, None] - knots, 0) ** degree
    if kind != "natural":
        return np.column_stack([np.vander(x, degree + 1), hinges[:, 1:-1]])
    d = (hinges[:, :-1] - hinges[:, -1:]) / (knots[-1] - knots[:-1])
    return np.column_stack([np.vander(x, 2), d[:, :-1] - d[:, -1:]])


def spline_columns(kind, rows):
    times = {"age": rows.age, "period": rows.period, "cohort": rows.period - rows.age}
    return np.hstack([truncated_powers(kind, times[scale], KNOTS[scale]) for scale in KNOTS])


@pytest.mark.parametrize("kind", ["natural", "cubic", "linear"])
@pytest.mark.parametrize("tabulation", ["even", "uneven", "ungrouped"])
def test_fits_and_predictions_equal_those_on_truncated_powers(kind, tabulation):
    data = table(7, 21, (5, 1)) if tabulation != "ungrouped" else table(35, 40)
    rng = np.random.default_rng(0)
    if tabulation == "uneven":
        data["age"] = data.age.replace({20: 21.5, 50: 53})
    elif tabulation == "ungrouped":
        data["age"], data["period"] = rng.uniform(20, 50, 1400), rng.uniform(1980, 2000, 1400)
    fitted = model(data, family="quasipoisson", splines=apcinv.Splines(kind, **KNOTS))
    fit, columns = fitted.fit(), spline_columns(kind, data)
    basis = full_rank(columns.T)
    dense = dense_fit(data, columns @ basis, "quasipoisson")
    assert (fit.df_resid, len(fit.params)) == (dense.df_resid, basis.shape[1])
    assert_allclose(fit.fittedvalues, dense.fittedvalues, rtol=1e-7)
    assert_allclose(fit.bse, dense_fit(data, fitted.design_matrix(), "quasipoisson").bse, rtol=1e-6)
    new = pd.DataFrame({"age": [23.3, 15, 60], "period": [1990.5, 1975, 2010], "exposure": 1})
    expected = spline_columns(kind, new) @ basis @ dense.params
    assert_allclose(np.log(fit.predict(new)), expected, rtol=1e-6)
    assert fitted.anova(designs=[]).diagnostics.pvalue.notna().all()


@given(
    tables(samples=2), st.sampled_from(DESIGNS), st.sets(st.sampled_from(list(KNOTS)), min_size=1)
)
def test_splines_on_some_scales_with_samples(data, difference, smooth):
    fitted = model(data, splines=apcinv.Splines(**dict.fromkeys(smooth, 3)))
    fit = fitted.fit(difference=difference)
    dense = dense_fit(data, fitted.design_matrix(difference=difference))
    assert fit.df_resid == dense.df_resid == len(data) - len(fit.params)
    assert_allclose(fit.params, dense.params, atol=1e-7)
    times = {"age": data.age, "period": data.period, "cohort": data.period - data.age}
    columns = [
        truncated_powers("natural", t, fitted.knots[scale]) if scale in smooth else dummies(t)
        for scale, t in times.items()
    ]
    first = data.group == "a"
    own = dense_fit(data[first], full_rank(np.hstack(columns)[first]))
    assert fitted.fit().sample("a").deviance == pytest.approx(own.deviance)


def test_a_spline_is_a_submodel_of_one_parameter_a_group():
    data = table(8, 7)
    rough = model(data).fit()
    smooth = model(data, splines=apcinv.Splines(age=4, period=4, cohort=4)).fit()
    assert apcinv.compare(smooth, rough).to_frame().df.iloc[-1] == 4 + 3 + 10


def test_knots_lie_at_quantiles_of_the_events():
    data = apcinv.datasets.load("dk_testis_cancer")
    knots = apcinv.APC(data, "cases", splines=apcinv.Splines(age=5)).knots
    expected = np.quantile(np.repeat(data.age, data.cases), [0.1, 0.3, 0.5, 0.7, 0.9])
    assert list(knots) == ["age"]
    assert_allclose(knots["age"], expected, atol=0.5)


def test_uneven_labels_need_splines():
    data = table(5, 6, (1, 5))
    data["age"] = data.age.map(dict(enumerate(["0", "1-4", "5-9", "10-19", "20+"], start=20)))
    with pytest.raises(apcinv.DataError, match="uneven groups.*LeeCarter"):
        model(data)
    fitted = model(data, splines=apcinv.Splines(age=3, period=3, cohort=3))
    assert fitted.lexis.ages.tolist() == [0.5, 3, 7.5, 15, 25]
    assert fitted.fit().df_resid == 30 - 6


@pytest.mark.parametrize(
    "options, message",
    [
        ({}, "needs knots"),
        ({"age": 1}, "not knots"),
        ({"age": [30, 30]}, "not knots"),
        ({"age": 9}, "need 9 groups, but the data have 6"),
        ({"period": [20, 30]}, "outside the data.*1980 to 1984"),
    ],
)
def test_bad_knots(options, message):
    with pytest.raises(apcinv.APCError, match=message):
        model(table(), splines=apcinv.Splines(**options))

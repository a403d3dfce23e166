"""The level and slopes stand where the data determine them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import WIDTHS, dense_fit, full_rank, model, quietly, table


def without_events(data, where):
    return data.assign(cases=np.where(where, 0, data.cases))


def fit(data, *design, **options):
    with quietly():
        return model(data).fit(*design, **options)


@given(st.sampled_from(WIDTHS[:5]), st.integers(1, 3))
def test_empty_first_cohorts_give_the_plane_of_the_other_rows(widths, count):
    data = table(9, 12, widths)
    cohort = data.period - data.age
    is_empty = cohort.isin(np.unique(cohort)[:count])
    found = fit(without_events(data, is_empty))
    plane = found.to_frame().query("effect == 'level' or effect.str.endswith('slope')")
    assert plane.estimate.notna().all()
    columns = model(without_events(data, is_empty)).design_matrix()
    columns, rest = columns[~is_empty], data[~is_empty]
    predictor = np.log(dense_fit(rest, full_rank(columns.to_numpy())).fittedvalues / rest.exposure)
    dense = pd.Series(np.linalg.lstsq(columns, predictor, rcond=1e-9)[0], columns.columns)
    assert np.allclose(plane.estimate, dense[plane.index], atol=1e-6)


def test_the_moved_plane_equals_a_dense_fit_and_says_where_it_stands():
    data = table()
    is_corner = (data.age == 25) & (data.period == 1980)
    found, rest = fit(without_events(data, is_corner)), data[~is_corner]
    dense = dense_fit(rest, model(rest).design_matrix())
    assert np.allclose(found.params[:3], dense.params[:3])
    assert np.allclose(found.bse[:3], dense.bse[:3])
    where = model(rest).fit().to_frame().label["level"]
    assert f"anchored {where}" in " ".join(str(found.summary()).split())


def test_a_finite_anchor_stays():
    data = table()
    cohort = data.period - data.age
    first, second = (without_events(data, cohort == cohort.min() + k) for k in (0, 1))
    assert fit(first, "AP").to_frame().label["level"] == "at age 25, period 1980"
    found = fit(second)
    assert found.to_frame().label["level"] == "at age 25, period 1980"
    rates = pd.Series(found.predictor.to_numpy(), pd.MultiIndex.from_frame(data[["age", "period"]]))
    assert found.params["age_cohort_slope"] == pytest.approx(
        (rates[23, 1980] - rates[25, 1980]) / 2
    )


def test_each_sample_keeps_the_corner_that_it_determines():
    data = table(samples=2)
    data = without_events(data, (data.age == 25) & (data.period == 1980) & (data.group == "b"))
    joint = fit(data)
    assert joint.params[["level", "diff[a]:level"]].notna().all()
    assert joint.sample("a").to_frame().label["level"] == "at age 25, period 1980"
    own = fit(data, {"a": "APC", "b": "APC"}).to_frame()
    assert own.label["a:level"] == "at age 25, period 1980" != own.label["b:level"]
    assert own.estimate["b:level"] == pytest.approx(joint.sample("b").params["level"])

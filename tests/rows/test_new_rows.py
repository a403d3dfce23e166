import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcinv
from tests.support import FAMILIES, model, table


@pytest.mark.parametrize("family", FAMILIES)
def test_predicting_fitted_rows_gives_the_fitted_values(family):
    data = table(5, 9, (5, 3), samples=2)
    fit = model(data, family=family).fit(difference="Ad")
    rows = data.sample(20, random_state=0)
    pd.testing.assert_series_equal(fit.predict(rows), fit.fittedvalues[rows.index])
    own = rows[rows.group == "b"].drop(columns="group")
    assert_allclose(fit.sample("b").predict(own), fit.fittedvalues[own.index])


def test_a_group_is_named_by_its_label_or_a_number_inside_it(belgium):
    fit = apcinv.APC(belgium, "deaths", exposure="person_years").fit()
    rows = pd.DataFrame({"age": ["25-29", 25, 29.9, "25 to 29"], "period": 1957, "person_years": 1})
    assert_allclose(fit.predict(rows), fit.fittedvalues[0] / belgium.person_years[0])


def test_a_trend_extends_to_new_groups_but_a_free_effect_does_not():
    data = table()
    later = pd.DataFrame({"age": [25], "period": [1985], "exposure": [1.0]})
    fit = model(data).fit("AC")
    rate = (fit.fittedvalues / data.exposure).set_axis(pd.MultiIndex.from_frame(data.iloc[:, 1:3]))
    assert fit.predict(later)[0] == pytest.approx(rate[24, 1984] * rate[25, 1984] / rate[24, 1983])
    with pytest.raises(apcinv.DataError, match="no period effect at 1985.*1980 to 1984"):
        model(data).fit().predict(later)


def test_samples_from_two_columns_keep_a_categoricals_order():
    data = table(samples=4)
    data["sex"] = pd.Categorical(np.where(data.group.isin(["a", "c"]), "m", "f"), ["m", "f"])
    data["place"] = np.where(data.group < "c", "y", "x")
    fit = model(data, sample=["sex", "place"]).fit()
    names = fit.to_frame()["sample"].dropna().unique().tolist()
    assert names == [("m", "x"), ("m", "y"), ("f", "x"), ("f", "y")]
    assert_allclose(fit.sample(("f", "y")).params, model(data[data.group == "b"]).fit().params)
    assert_allclose(fit.predict(data), fit.fittedvalues)

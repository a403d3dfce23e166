"""Every input is used, or refused."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import apcinv
from tests.support import from_formula, model, people, quietly, table


def test_a_series_in_new_rows_moves_the_prediction():
    data = table().assign(index=lambda d: np.sin(d.period))
    fit = model(data).fit("AC+index")
    raised = fit.predict(data.assign(index=data["index"] + 1)) / fit.fittedvalues
    assert np.allclose(np.log(raised), fit.params["series_index"])


def test_a_category_that_a_transform_leaves_empty_is_missing():
    data, terms = people(), "C(pd.cut(x, [40, 50, 99]))"
    formula = f"cases ~ apc(age, period) + {terms}"
    with pytest.raises(apcinv.DataError, match="is missing"):
        apcinv.APC.from_formula(formula, data)
    with pytest.warns(apcinv.APCWarning, match="Dropped"):
        dropped = apcinv.APC.from_formula(formula, data, missing="drop").fit()
    kept = apcinv.APC.from_formula(formula, data[data.x > 40]).fit()
    pd.testing.assert_series_equal(dropped.params, kept.params)


@pytest.mark.parametrize("level", ["p", "r"])
@pytest.mark.parametrize("outcome", [0, 1])
def test_a_separated_level_is_predicted_at_its_limit(level, outcome):
    data = people()
    data["cases"] = np.where(data.kind == level, outcome, data.cases > 2)
    with quietly():
        fit = from_formula("kind", data, family="binomial").fit("AP")
    predicted = fit.predict(data)
    assert (predicted[data.kind == level] == outcome).all()
    assert np.allclose(predicted, fit.fittedvalues)


def test_an_id_is_no_covariate():
    data = pd.concat([people()] * 10, ignore_index=True)
    with pytest.raises(apcinv.APCError, match="limit"):
        from_formula("C(id)", data.assign(id=data.index))


def test_a_wald_test_against_coarser_groups_equals_the_dense_one():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"age": rng.integers(21, 33, 3000), "period": rng.integers(0, 4, 3000)})
    data["y"], data["band"] = rng.normal(data.age % 3 / 10), data.age // 3 * 3
    fine = apcinv.APC(data, "y", family="gaussian").fit("A", cov_type="HC1")
    coarse = apcinv.APC(data, "y", age="band", period="period", family="gaussian")
    found = apcinv.compare(coarse.fit("A", cov_type="HC1"), fine, test="wald").to_frame().iloc[-1]
    dense = sm.OLS(data.y, pd.get_dummies(data.age, dtype=float)).fit(cov_type="HC1")
    within = np.diff(np.eye(12), axis=0)[np.arange(11) % 3 != 2]
    assert found.statistic == pytest.approx(dense.wald_test(within, scalar=True).statistic)

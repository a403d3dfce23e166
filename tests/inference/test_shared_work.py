"""Work that samples or Newton steps share must not change a result."""

import numpy as np
import pandas as pd
import pytest

import apcinv


def samples():
    """Two on one grid, a third there with an empty age, and two with different cells missing."""
    rng = np.random.default_rng(0)
    levels = [range(5), range(6), range(2000, 2005)]
    data = pd.MultiIndex.from_product(levels, names=["sample", "age", "period"]).to_frame(False)
    data["cases"] = rng.poisson(300 * np.exp(0.2 * data.age))
    data.loc[(data["sample"] == 2) & (data.age == 2), "cases"] = 0
    return data.drop([3 * 30 + 4, 4 * 30 + 12])


@pytest.mark.filterwarnings("ignore")
def test_each_sample_is_fitted_as_if_alone():
    data = samples()
    together = apcinv.APC(data, "cases", sample="sample").fit()
    apart = [apcinv.APC(rows, "cases").fit() for _, rows in data.groupby("sample")]
    assert together.df_resid == sum(fit.df_resid for fit in apart)
    expected = np.concatenate([fit.fittedvalues for fit in apart])
    np.testing.assert_allclose(together.fittedvalues, expected, rtol=1e-11)


@pytest.mark.parametrize("design", ["APC", "AC", "Ad", "t"])
def test_the_covariance_has_the_final_weights(design):
    model = apcinv.APC(samples().query("sample == 0"), "cases")
    fit, matrix = model.fit(design), model.design_matrix(design).to_numpy()
    information = matrix.T * np.asarray(fit.fittedvalues) @ matrix
    np.testing.assert_allclose(fit.bse, np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-8)

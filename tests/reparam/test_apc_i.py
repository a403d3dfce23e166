from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import apcinv

REFERENCE = Path(__file__).parents[1] / "reference"
pytestmark = pytest.mark.filterwarnings("ignore:Too few rows")


@pytest.fixture(scope="module")
def women():
    rows = apcinv.datasets.load("gss_fertility").query("age <= 77")
    return rows.assign(
        age=(rows.age - 18) // 4 * 4 + 20,
        cauc=(rows.ethnicity == "cauc") * 1,
        many=(rows.kids >= 3) * 1,
        w=1 + rows.siblings % 3,
    )


def effect(view, name):
    return view.to_frame().query("effect == @name")[["estimate", "se"]].to_numpy()


@pytest.mark.parametrize(
    ("run", "formula", "options"),
    [
        ("gaussian", "kids ~ apc(age, period)", {"family": "gaussian"}),
        ("poisson_covariates", "kids ~ apc(age, period) + education + cauc", {}),
        (
            "logit_weighted",
            "many ~ apc(age, period) + education",
            {"family": "binomial", "survey_weights": "w"},
        ),
    ],
)
def test_matches_apci(women, run, formula, options):
    rows = women.query("age > 26") if run == "logit_weighted" else women
    view = apcinv.apc_i(apcinv.APC.from_formula(formula, rows, **options))
    peer = pd.read_csv(REFERENCE / "apci_effects.csv").query("run == @run")
    n_ages = rows.age.nunique()
    cells = np.convolve(np.ones(n_ages), np.ones(8))
    length = 4 * np.sqrt(cells * (cells**2 - 1) / 12)
    ours = {
        "intercept": effect(view, "level"),
        "age": effect(view, "age"),
        "period": effect(view, "period"),
        "cohort_average": effect(view, "cohort_deviation"),
        "cohort_slope": effect(view, "cohort_slope") * length[:, None],
        "interaction": view.interactions.sort_values(["period", "age"])[["estimate", "se"]],
        "covariate": np.vstack([effect(view, f"covariate {n}") for n in ("education", "cauc")]),
    }
    # Errors that rest on few rows are larger on purpose, and the view says which.
    thin = {"interaction": view.interactions.sort_values(["period", "age"]).is_thin.to_numpy()}
    if run == "logit_weighted":
        assert "1 estimate: cohort deviation 1898" in " ".join(str(view).split())
        thin["cohort_average"] = np.arange(20) == 0
    assert thin["interaction"].mean() < 0.1
    for quantity, theirs in peer.groupby("quantity"):
        found, expected = np.asarray(ours[quantity]), theirs[["estimate", "se"]].to_numpy()
        assert_allclose(found[:, 0], expected[:, 0], atol=1e-6, err_msg=quantity)
        is_thin = thin.get(quantity, np.zeros(len(found), dtype=bool))
        assert_allclose(found[~is_thin, 1], expected[~is_thin, 1], rtol=1e-4, err_msg=quantity)
        assert (found[is_thin, 1] > expected[is_thin, 1]).all()
    test = pd.read_csv(REFERENCE / "apci_global.csv", index_col="run").loc[run]
    wald = view.tests.loc["Wald F"]
    assert_allclose(wald[["statistic", "df", "df_resid"]], test[["F", "df1", "df2"]], rtol=1e-4)
    assert_allclose(np.log(wald.pvalue), np.log(test.p), rtol=1e-4)


@pytest.mark.parametrize("has_rows", [False, True])
def test_a_cell_without_rows_or_events_is_left_out(women, has_rows):
    hole = (women.age == 40) & (women.period == 1986)
    rows = women.assign(kids=women.kids.mask(hole, 0)) if has_rows else women[~hole]
    with pytest.warns(apcinv.APCWarning, match="leaves out 1 cell.*40 in 1986"):
        view = apcinv.apc_i(apcinv.APC(rows, "kids"))
    means = np.log(women[~hole].groupby(["age", "period"]).kids.mean()).reset_index()
    dense = smf.ols("kids ~ C(age, Sum) + C(period, Sum)", means).fit()
    assert_allclose(effect(view, "age")[:-1, 0], dense.params[1:15], atol=1e-7)
    deviations = dense.resid.groupby(means.period - means.age).mean()
    assert_allclose(effect(view, "cohort_deviation")[:, 0], deviations, atol=1e-7)
    assert view.tests.df.tolist() == [97, 97 + has_rows]


def test_samples_under_a_design(women):
    rows = women.assign(psu=np.arange(len(women)) % 400)
    options = {"family": "gaussian", "survey_weights": "w", "cluster": "psu"}
    model = apcinv.APC(rows, "kids", sample="city16", **options)
    view = apcinv.apc_i(model)
    alone = apcinv.apc_i(apcinv.APC(rows.query("city16 == 'no'"), "kids", **options))
    own = view.to_frame().query("sample == 'no'")[["estimate", "se"]]
    assert_allclose(own, alone.to_frame()[["estimate", "se"]], atol=1e-8)
    table = model.anova(reference="cells", designs=["AP"], restrict="both").to_frame()
    assert_allclose(view.tests.pvalue["Rao-Scott"], table.pvalue["AP"])
    assert "Report the Rao-Scott test" in str(view)
    assert len(apcinv.plot.effects(view).axes) == 4


def test_a_table_has_poisson_errors_or_is_refused():
    lung = apcinv.datasets.load("be_lung_cancer")
    with pytest.warns(apcinv.APCWarning, match="assume poisson variation"):
        view = apcinv.apc_i(apcinv.APC(lung, "deaths", exposure="person_years"))
    assert_allclose(effect(view, "level")[0, 1], np.sqrt((1 / lung.deaths).sum()) / len(lung))
    assert view.tests.pvalue.between(0, 1).all()
    for family, cov_type in [("quasipoisson", None), ("lognormal", None), ("poisson", "HC1")]:
        model = apcinv.APC(lung, "deaths", exposure="person_years", family=family)
        with pytest.raises(apcinv.DataError, match="one row a cell"):
            apcinv.apc_i(model, cov_type=cov_type)


def test_refusals(women):
    with pytest.raises(apcinv.DataError, match=r"ages are 1 apart and periods 4.*// 4 \* 4"):
        apcinv.apc_i(apcinv.APC(apcinv.datasets.load("gss_fertility"), "kids"))
    with pytest.raises(apcinv.APCError, match="takes a model"):
        apcinv.apc_i(apcinv.APC(women, "kids", family="gaussian").fit())

"""Series that differ by sample, against dense regressions."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import apcinv

pytestmark = pytest.mark.filterwarnings("ignore:.*(do not determine|Too few rows)")
CALENDARS = [[0, 1, 2, 4, 5, 7], [0, 1, 2, 3, 5, 6], [0, 1, 2, 5, 7]]
OWN = ["country age", "country cohort"]
# By design and difference: the dummies, and whether each sample has its own coefficient.
MODELS = {
    ("AC+gdp", None): (OWN, True),
    ("AC+gdp", "AC"): (OWN, False),
    ("AC+gdp", "A"): (["country age", "cohort"], False),
    ("AC+gdp", "0"): (["age", "cohort"], False),
    ("APC", "AC+gdp"): ([*OWN, "period"], True),
}


def table(calendars, seed=0):
    rng, rows = np.random.default_rng(seed), []
    for country, waves in zip("abc", calendars, strict=False):
        for period in sorted(waves):
            gdp = 50 + rng.normal() + ord(country) % 3
            rows += [(country, age, period, gdp) for age in range(20, 29)]
    data = pd.DataFrame(rows, columns=["country", "age", "period", "gdp"])
    return data.assign(y=0.3 * data["gdp"] + rng.normal(size=len(data)))


def dense(data, terms, is_own):
    """The design, with the series last; its pseudo-inverse; the rank; and the deviance."""
    data = data.assign(cohort=data["period"] - data["age"])
    dummies = [pd.get_dummies(data.groupby(term.split()).ngroup()) for term in terms]
    owners = pd.get_dummies(data["country"]).to_numpy() if is_own else 1
    x = np.hstack([*dummies, owners * (data[["gdp"]].to_numpy() - 50)]).astype(float)
    inverse = np.linalg.pinv(x, 1e-10)
    residuals = data["y"] - x @ inverse @ data["y"]
    return x, inverse, round(np.trace(inverse @ x)), residuals @ residuals


def model(data, **more):
    return apcinv.APC(data, "y", family="gaussian", sample="country", **more)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.lists(st.sets(st.integers(0, 6), min_size=5), min_size=2, max_size=3),
    st.sampled_from(list(MODELS)),
    st.integers(0, 99),
)
def test_random_calendars_agree_with_dense_regressions(calendars, designs, seed):
    data, (terms, is_own) = table(calendars, seed), MODELS[designs]
    x, inverse, rank, deviance = dense(data, terms, is_own)
    fit = model(data).fit(designs[0], difference=designs[1])
    assert fit.deviance == pytest.approx(deviance)
    assert fit.df_resid == len(data) - rank
    count = len(calendars) if is_own else 1
    rows = {"series_gdp": inverse[-count:].mean(axis=0)}
    if is_own:
        rows["diff[a]:series_gdp"] = inverse[-count] - rows["series_gdp"]
    for name, row in rows.items():
        variance = row @ row * deviance / fit.df_resid
        assert fit.params[name] == pytest.approx(row @ data["y"])
        assert fit.bse[name] ** 2 == pytest.approx(variance)
        assert fit.cov_params().loc[name, name] == pytest.approx(variance)
    fitted = x @ inverse @ data["y"]
    np.testing.assert_allclose(fit.predict(data.drop(columns="gdp")), fitted)
    if designs[0] != "APC":
        slopes = (inverse @ data["y"])[-count:][pd.factorize(data["country"])[0] % count]
        np.testing.assert_allclose(fit.predict(data.assign(gdp=data["gdp"] + 1)), fitted + slopes)


def test_anova_agrees_with_dense_regressions():
    data = table(CALENDARS)
    _, _, most, least = dense(data, [*OWN, "country period"], False)
    for restrict, terms in {"both": OWN, "difference": [*OWN, "period"]}.items():
        _, _, rank, deviance = dense(data, terms, True)
        row = model(data).anova(designs=["AC+gdp"], restrict=restrict).to_frame().iloc[1]
        assert row["df"] == most - rank
        assert row["statistic"] == pytest.approx(
            (deviance / least - 1) * (len(data) - most) / row["df"]
        )


def test_under_free_differences_the_mean_effect_follows_the_mean_series():
    data = table([range(6)] * 3)
    mean = data.assign(gdp=data.groupby("period")["gdp"].transform("mean"))
    ours, theirs = (model(each).fit("AC+gdp", difference="APC") for each in (data, mean))
    np.testing.assert_allclose(ours.params, theirs.params, atol=1e-8)
    np.testing.assert_allclose(ours.bse, theirs.bse)


def test_a_sandwich_and_a_hypothesis_use_each_samples_series():
    data = table(CALENDARS)
    x, inverse, rank, _ = dense(data, OWN, False)
    residuals = data["y"] - x @ inverse @ data["y"]
    fit = model(data).fit("AC+gdp", difference="AC", cov_type="HC1")
    variance = inverse[-1] ** 2 @ residuals**2 * len(data) / (len(data) - rank)
    assert fit.bse["series_gdp"] ** 2 == pytest.approx(variance)
    test = apcinv.hypothesis(fit, "series_gdp = 0")
    assert test.pvalue == pytest.approx(fit.pvalues["series_gdp"])


def test_a_sample_is_unknown_where_its_series_is():
    fit = model(table(CALENDARS)).fit("AC+gdp")
    row = pd.DataFrame({"country": ["a"], "age": 24, "period": 3})
    assert np.isnan(fit.predict(row)).all()
    assert np.isfinite(fit.predict(row.assign(gdp=50.0))).all()


def test_what_cannot_work_is_refused():
    data = table(CALENDARS)
    own = model(data)
    with pytest.raises(apcinv.APCError, match="not nested"):
        apcinv.compare(own.fit("AC+gdp", difference="AC"), own.fit("APC", difference="AC"))
    with pytest.raises(apcinv.APCError, match="differences alone"):
        own.fit("AC", difference="AC+gdp")
    with pytest.raises(apcinv.APCError, match="future of the fit's covariates or series"):
        apcinv.forecast(own.fit("APC", difference="AC+gdp"), 1)
    with pytest.raises(apcinv.APCError, match="linear trend"):
        model(data.assign(gdp=data["period"] * data["country"].map(ord))).fit("AC+gdp")


def test_differences_from_a_reference_are_those_of_the_own_coefficients():
    data = table(CALENDARS)
    _, inverse, _, _ = dense(data, [*OWN, "period"], True)
    own = inverse[-3:] @ data["y"]
    frame = model(data).fit("APC", difference="AC+gdp").to_frame(reference="a")
    found = frame.query("effect == 'series' and part == 'difference'")["estimate"]
    np.testing.assert_allclose(found, own[1:] - own[0])


def test_a_view_is_the_coefficient_times_the_samples_own_series():
    data = table([range(5)] * 2)
    fit = model(data).fit("AC+gdp", difference="AC")
    shown = apcinv.detrend(fit).to_frame().query("effect == 'period'")
    for country, rows in data.groupby("country"):
        gdp = rows.groupby("period")["gdp"].first().to_numpy()
        expected = fit.params["series_gdp"] * (gdp - np.linspace(gdp[0], gdp[-1], 5))
        np.testing.assert_allclose(
            shown.loc[shown["sample"] == country, "estimate"], expected, atol=1e-9
        )

"""Lee-Carter on rates alone and on abridged ages, and splines that miss infants."""

import numpy as np
import pytest

import apcinv

STARTS = [0, 1, *range(5, 90, 5)]
LABELS = ["0", "1-4", *(f"{a}-{a + 4}" for a in STARTS[2:-1]), "85+"]
SPELLINGS = [STARTS, LABELS, [*map(str, STARTS[:-1]), "85+"]]


def abridged(names=STARTS):
    data = apcinv.datasets.load("dk_mortality").query("sex == 'male' and period >= 1995")
    data = data.assign(age=np.searchsorted(STARTS, data.age, "right") - 1)
    data = data.groupby(["age", "period"], as_index=False)[["deaths", "person_years"]].sum()
    return data.assign(age=np.array(names)[data.age], rate=data.deaths / data.person_years)


def counts(data, **options):
    return apcinv.LeeCarter(data, "deaths", exposure="person_years", **options)


@pytest.mark.parametrize("unit", [None, 1e-12, 1e6])
def test_lognormal_is_the_singular_value_solution(unit):
    data = abridged()
    logs = np.log(data.rate.to_numpy()).reshape(len(STARTS), -1)
    root = np.linspace(1, 3 if unit else 1, len(logs))[:, None]
    level = logs.mean(axis=1, keepdims=True)
    u, d, v = np.linalg.svd(root * (logs - level))
    expected = (level + d[0] * np.outer(u[:, 0], v[0]) / root).ravel()
    data["w"] = np.repeat(root**2, logs.shape[1]) * (unit or 1)
    options = {"family": "lognormal", "weights": "w" if unit else None}
    for model in (apcinv.LeeCarter(data, "rate", **options), counts(data, **options)):
        fit = model.fit()
        assert fit.df_resid == (logs.shape[0] - 1) * (logs.shape[1] - 2)
        np.testing.assert_allclose(fit.fittedvalues, expected, atol=1e-6)
        np.testing.assert_allclose(fit.predict(data), expected, atol=1e-6)
        assert fit.scale == pytest.approx((unit or 1) * (d[1:] ** 2).sum() / fit.df_resid)


def test_lognormal_errors_are_close_to_those_of_the_tangent_plane():
    data = abridged()
    fit = apcinv.LeeCarter(data, "rate", family="lognormal").fit()
    leverages = fit.predict_limits(data).se ** 2 / fit.scale
    assert leverages.sum() == pytest.approx(fit.nobs - fit.df_resid, rel=0.05)


@pytest.mark.parametrize("family", ["poisson", "lognormal"])
@pytest.mark.parametrize("names", SPELLINGS)
def test_abridged_ages_give_what_evenly_numbered_groups_give(names, family):
    data, even = abridged(names), abridged(range(len(STARTS)))
    fit, twin = (counts(each, family=family).fit() for each in (data, even))
    np.testing.assert_allclose(fit.predict(data), twin.fittedvalues, rtol=1e-6)
    totals = [
        apcinv.forecast(
            own, 2, exposure=rows.query("period > 2010").assign(period=lambda x: x.period + 2)
        ).to_frame()["estimate"]
        for own, rows in ((fit, data), (twin, even))
    ]
    np.testing.assert_allclose(*totals, rtol=1e-5)
    observed = apcinv.backtest(fit, 2).to_frame().observed
    np.testing.assert_allclose(observed, data.groupby("period").deaths.sum()[-2:])


@pytest.mark.parametrize("names", SPELLINGS)
def test_cohort_terms_are_refused_with_a_remedy(names):
    model = counts(abridged(names))
    with pytest.raises(apcinv.DataError, match=r"cohort term.*regroup.*'APa'"):
        model.fit("APaC")
    table = model.anova()
    assert len(table.to_frame()) == 2 and "regroup" in str(table)
    with pytest.raises(apcinv.APCError, match="Give periods="):
        apcinv.forecast(model.fit())
    with pytest.raises(apcinv.DataError, match="LeeCarter") as caught:
        apcinv.APC(abridged(names), "deaths", exposure="person_years")
    assert "spline" not in str(caught.value)


@pytest.mark.parametrize("family", ["poisson", "quasipoisson", "lognormal"])
@pytest.mark.parametrize("kind", [apcinv.APC, apcinv.LeeCarter])
def test_a_spline_that_misses_infants_warns(kind, family):
    data, splines = abridged(LABELS), apcinv.Splines(age=6, period=4, cohort=4)
    with pytest.warns(apcinv.APCWarning) as caught:
        fit = kind(data, "deaths", exposure="person_years", splines=splines, family=family).fit()
    (said,) = (str(w.message) for w in caught if "age spline" in str(w.message))
    assert "age 0 (" in said and said in fit._record.warnings
    if family != "lognormal":
        infants = data.age == "0"
        assert f"{fit.fittedvalues[infants].sum():,.0f} fitted" in said
        assert f"{data.deaths[infants].sum():,.0f} observed" in said


def test_rates_alone_are_forecast_as_rates():
    data = abridged()
    alone = apcinv.LeeCarter(data, "rate", family="lognormal").fit()
    twin = counts(data, family="lognormal").fit()
    with pytest.raises(apcinv.APCError, match="cannot be summed"):
        apcinv.forecast(alone, 1).to_frame("period")
    people = data.query("period == 2012").assign(period=2013)[["age", "period", "person_years"]]
    totals = [apcinv.forecast(f, 1, exposure=people).to_frame("period") for f in (alone, twin)]
    np.testing.assert_allclose(totals[0].estimate, totals[1].estimate, rtol=1e-6)
    assert len(apcinv.backtest(alone, 2).to_frame()) == 2

"""Figures of several samples: crude rates, a series, shared effects, calendars and colours."""

import numpy as np
import pandas as pd
import pytest

import apcinv
from apcinv import plot
from apcinv.errors import APCError
from tests.plot.support import key, titles, words
from tests.support import quietly

WAVES = {"a": [0, 1, 2, 4, 6], "b": [0, 2, 3, 4, 6], "c": [2, 4, 5, 6, 7]}


def table(waves):
    rng = np.random.default_rng(27)
    cells = [(c, a, 2000 + p) for c in waves for p in waves[c] for a in range(40, 48)]
    data = pd.DataFrame(cells, columns=["country", "age", "period"])
    data["exposure"] = rng.uniform(1e4, 9e4, len(data))
    data["cases"] = rng.poisson(data.exposure * 0.01)
    return data.assign(gdp=np.sin(data.period))


def fitted(waves, **design):
    with quietly():
        return apcinv.APC(table(waves), "cases", exposure="exposure", sample="country").fit(
            **design
        )


@pytest.fixture(scope="module")
def five():
    return fitted(dict.fromkeys("abcde", range(5)), difference="AP")


def test_crude_rates_are_sums_over_sums_at_each_samples_own_times():
    data = table(WAVES)
    figure = plot.rates(data, sample="country", panels=["age", "period"])
    for ax, scale in zip(figure.axes, ["age", "period"], strict=True):
        for line, (_, rows) in zip(ax.lines, data.groupby("country"), strict=True):
            sums = rows.groupby(scale)[["cases", "exposure"]].sum()
            np.testing.assert_allclose(line.get_xdata(), sums.index)
            np.testing.assert_allclose(line.get_ydata(), 1e5 * sums.cases / sums.exposure)
    with pytest.raises(APCError, match="two calls"):
        plot.rates(data, sample="country", panels=["age", "age_by_period"])


def test_a_series_is_detrended_as_the_effect_is():
    view = apcinv.detrend(fitted(dict.fromkeys("ab", range(5))))
    figure = plot.effects(view, series="gdp")
    assert titles(figure) == ["Period", "Period: difference", "gdp, detrended"]
    gdp = np.sin(np.arange(2000, 2005))
    expected = gdp - np.linspace(gdp[0], gdp[-1], 5)
    np.testing.assert_allclose(figure.axes[2].lines[0].get_ydata(), expected, atol=1e-12)
    with pytest.raises(APCError, match="not a function"):
        plot.effects(view, series="exposure")


def test_a_shared_effect_is_drawn_once(five):
    view = apcinv.detrend(five)
    figure = plot.effects(view, panels=["age", "cohort"])
    assert len(figure.axes) == 5 + 1
    expected = view.to_frame().query("sample == 'c' and effect == 'cohort'").estimate
    np.testing.assert_allclose(figure.axes[-1].lines[0].get_ydata(), expected, atol=1e-9)
    assert key(plot.effects(view, panels="cohort"))[0] == "All samples"


def test_a_sample_keeps_its_colour(five):
    view = apcinv.detrend(five)
    lines = [
        plot.rates(five, panels="age").axes[0].lines[3],
        plot.forecast(apcinv.forecast(five, 1), ages=[43], panels="d").axes[0].lines[0],
        plot.effects(view, panels="age").axes[3].lines[0],
        plot.effects(apcinv.detrend(five.sample("d")), panels="age").axes[0].lines[0],
        plot.residuals(five.sample("d"), panels="fitted").axes[0].lines[0],
    ]
    assert {line.get_color() for line in lines} == {"#009E73"}


def test_a_line_joins_the_samples_own_waves():
    with quietly():
        figure = plot.effects(apcinv.detrend(fitted(WAVES)), panels="period")
    for line, waves in zip(figure.axes[0].lines, WAVES.values(), strict=False):
        assert (line.get_xdata() - 2000).tolist() == waves
        assert np.isfinite(line.get_ydata()).all()


def test_the_note_says_that_samples_were_detrended_apart():
    with quietly():
        view = apcinv.detrend(fitted({"a": [0, 1, 2, 3], "b": [3, 4, 5, 6]}))
    assert "by itself" in words(plot.effects(view, panels="period"))


def test_a_smooth_is_marked_at_own_waves_and_drawn_once_without_departures():
    data = table(WAVES)
    data["cases"] = (data.exposure * 0.01 * np.exp(np.sin(data.age / 2))).round()
    with quietly():
        model = apcinv.APC(data, "cases", exposure="exposure", sample="country", smooth=True)
        view = apcinv.detrend(model.fit(difference="AC"))
        assert key(plot.effects(view, panels="age"))[0] == "All samples"
        data["cases"] = (data.cases * np.exp((data.country == "a") * data.gdp / 3)).round()
        model = apcinv.APC(data, "cases", exposure="exposure", sample="country", smooth=True)
        line = plot.effects(apcinv.detrend(model.fit()), panels="period").axes[0].lines[0]
    assert (line.get_xdata()[line.get_markevery()] - 2000).tolist() == WAVES["a"]


def test_small_panels_show_the_mean_of_the_samples(five):
    view = apcinv.detrend(five)
    own = view.to_frame().query("effect == 'age' and sample in ['a', 'b', 'c', 'd', 'e']")
    drawn = plot.effects(view, panels="age").axes[2].lines[1].get_ydata()
    np.testing.assert_allclose(drawn, own.groupby("time").estimate.mean(), atol=1e-12)


def test_an_effect_that_groups_share_is_drawn_once_for_each():
    data = table({c + s: range(5) for c in "ab" for s in "fm"})
    data = data.assign(sex=data.country.str[1], country=data.country.str[0])
    model = apcinv.APC(data, "cases", exposure="exposure", sample=["country", "sex"])
    view = apcinv.detrend(model.fit(difference={"sex": "AC"}))
    figure = plot.effects(view, panels=["period", "period_difference"])
    assert key(figure)[:2] == ["country = a", "country = b"]
    assert [len(ax.collections) for ax in figure.axes] == [2, 2]
    expected = view.to_frame().query("effect == 'period'").estimate[10:15]
    np.testing.assert_allclose(figure.axes[0].lines[1].get_ydata(), expected, atol=1e-9)
    rows = plot.effects(view, panels=["age", "period"], layout="separate")
    assert [len(ax.collections) for ax in rows.axes[1::2]] == [1, 0, 1, 0]
    assert "As for b, f" in words(rows)


@pytest.mark.parametrize("odd", [[2], [7, 8, 9]])
def test_a_sample_without_a_common_line_leaves_the_others_differences(odd):
    data = table({"a": range(5), "b": range(5), "c": odd})
    with quietly():
        fit, two = (
            apcinv.APC(rows, "cases", exposure="exposure", sample="country").fit()
            for rows in (data, data[data.country != "c"])
        )
        pair = apcinv.detrend(two).to_frame()
        views = apcinv.detrend(fit, reference="b"), apcinv.detrend(fit)
    expected = pair.query("sample == 'a - b' and effect == 'period'")[["estimate", "se"]]
    for view, title, share in zip(views, ["a - b", "a - mean"], [1, 0.5], strict=True):
        own = view.to_frame().query("effect == 'period'")
        found = own.loc[own["sample"] == title, ["estimate", "se"]]
        np.testing.assert_allclose(found, share * expected, atol=1e-7)
        assert not own["sample"].str.startswith("c - ").any()
        assert "period (c)" in words(plot.effects(view, panels="period_difference"))

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import apcinv
from apcinv import plot


def said(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text)).replace("\n", " ")


@pytest.fixture(scope="module")
def coded():
    men = apcinv.datasets.load("be_lung_cancer")
    women = men.assign(deaths=np.random.default_rng(0).poisson(men.deaths))
    both = pd.concat([men.assign(female=0), women.assign(female=1)], ignore_index=True)
    return apcinv.APC(both, "deaths", exposure="person_years", sample="female", smooth=True).fit()


@pytest.mark.parametrize(
    "draw",
    [
        lambda fit: plot.residuals(fit, panels="fitted"),
        lambda fit: plot.lexis(fit, values="residuals", panels=[1]),
        lambda fit: plot.effects(apcinv.carstensen(fit)),
        lambda fit: plot.forecast(apcinv.forecast(fit, 2)),
    ],
)
def test_figures_of_a_smoothed_fit_name_coded_samples_and_no_knots(coded, draw):
    words = said(draw(coded))
    assert "female = 1" in words and "knot" not in words.lower()


def test_a_difference_of_coded_samples_is_bracketed(coded):
    words = said(plot.effects(apcinv.detrend(coded), panels=["age", "age_difference"]))
    assert "(female = 0) \N{MINUS SIGN} (female = 1)" in words and "are smoothed" in words


@pytest.mark.parametrize("shift", [0, 30])
def test_a_thin_end_group_sets_the_scale_only_if_it_is_more_than_noise(shift):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"age": rng.integers(30, 38, 8000), "period": rng.integers(0, 6, 8000)})
    rows["period"] += 2000
    is_last = rows.period - rows.age == 1975
    rows = pd.concat([rows[~is_last], rows[is_last].head(1)], ignore_index=True)
    rows["y"] = np.append(rng.normal(size=len(rows) - 1), shift)
    view = apcinv.detrend(apcinv.APC(rows, "y", family="gaussian").fit(), method="weighted")
    cohorts = view.to_frame().query("effect == 'cohort'")
    figure = plot.effects(view, panels="cohort")
    low, high = figure.axes[0].get_ylim()
    assert low < cohorts.lower.iloc[1:-2].min() and high > cohorts.upper.iloc[1:-2].max()
    if shift:
        assert high > cohorts.estimate.iloc[-1]
    else:
        assert high - low < 1 < cohorts.upper.iloc[-1]
    assert ("run off the scale" in said(figure)) == (not shift)


def test_the_figure_of_pairs_names_coded_samples():
    lung = apcinv.datasets.load("us_lung_cancer")
    lung["female"] = (lung.sex == "female").astype(int)
    fit = apcinv.APC(lung, "cases", exposure="person_years", sample="female").fit()
    (ax,) = apcinv.plot.pairwise(apcinv.pairwise(fit, "period")).axes
    ticks = [label.get_text() for label in ax.get_yticklabels() + ax.get_xticklabels()]
    assert ticks == ["female = 1", "against female = 0"]

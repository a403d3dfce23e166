"""Choosing panels, and finding axes for them."""

import pytest
from matplotlib.figure import Figure

from apcinv.errors import APCError
from apcinv.plot._choices import choose_panels
from apcinv.plot._page import sheet
from apcinv.plot._ticks import set_scale


def test_panels_are_chosen_by_name_in_the_order_given():
    known = ["age", "period", "cohort"]
    assert choose_panels(None, known) == known
    assert choose_panels("period", known) == ["period"]
    assert choose_panels(("cohort", "age"), known) == ["cohort", "age"]


@pytest.mark.parametrize(
    ("panels", "words"),
    [("year", "no panel 'year'.*'age'"), (1, "no panel 1"), ([], "empty"), (["age"] * 2, "twice")],
)
def test_a_bad_choice_of_panels_is_refused(panels, words):
    with pytest.raises(APCError, match=words):
        choose_panels(panels, ["age"])


def test_given_axes_are_used_in_reading_order():
    figure = Figure()
    axes = figure.subfigures(2)[0].subplots(2, 2)
    found = sheet(4, axes)
    assert found.figure is figure
    assert found.axes == list(axes.flat)
    with pytest.raises(APCError, match=r"needs 3 Axes.*has 4"):
        sheet(3, axes)
    with pytest.raises(APCError, match="not Figure"):
        sheet(1, figure)
    with pytest.raises(APCError, match="several figures"):
        sheet(2, [axes[0, 0], Figure().subplots()])


def test_a_new_grid_fits_a_page():
    found = sheet(11, columns=2)
    assert len(found.figure.axes) == 11
    assert all(found.figure.get_size_inches() <= (7.5, 10))
    with pytest.raises(APCError, match="60 panels, not 61"):
        sheet(61)


@pytest.mark.parametrize(
    ("inches", "limits", "expected"),
    [
        (3, (0.4, 25), [0.5, 1, 2, 5, 10, 20]),
        (0.8, (0.4, 250), [1, 10, 100]),
        (0.8, (5e-4, 200), [0.01, 1, 100]),
        (3, (0.85, 1.45), [0.9, 1, 1.1, 1.2, 1.3, 1.4]),
    ],
)
def test_a_logarithmic_axis_has_as_many_ticks_as_fit(inches, limits, expected):
    ax = Figure((3, inches)).add_axes((0, 0, 1, 1))
    set_scale(ax.yaxis, is_log=True)
    ax.set_ylim(limits)
    ticks = [tick for tick in ax.get_yticks() if limits[0] <= tick <= limits[1]]
    assert ticks == pytest.approx(expected)

"""Choosing panels, and finding axes for them."""

import pytest
from matplotlib.figure import Figure

from apcinv.errors import APCError
from apcinv.plot._layout import choose_panels, sheet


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

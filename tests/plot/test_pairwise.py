import numpy as np
import pandas as pd
import pytest

import apcinv


def model_of(names):
    """Normal samples, of which the second has a bend in its period effect."""
    levels = [names, 30 + np.arange(5), 2000 + np.arange(6)]
    data = pd.MultiIndex.from_product(levels, names=["land", "age", "period"]).to_frame(index=False)
    bend = 0.4 * (data.land == names[1]) * (data.period == 2003)
    data["y"] = bend + np.random.default_rng(1).normal(0, 0.1, len(data))
    return apcinv.APC(data, "y", family="gaussian", sample="land")


@pytest.mark.parametrize(("count", "reference"), [(2, None), (30, None), (6, "$0$")])
def test_each_square_has_the_shade_of_its_pair(count, reference):
    fit = model_of([f"${n}$" for n in range(count)]).fit()
    table = apcinv.pairwise(fit, "period", reference=reference)
    figure = apcinv.plot.pairwise(table)
    (ax,) = figure.axes
    down, across = (
        [label.get_text().replace("\\", "").removeprefix("against ") for label in labels]
        for labels in (ax.get_yticklabels(), ax.get_xticklabels())
    )
    shades = ax.collections[0].get_array()
    for row in table.to_frame().itertuples():
        expected = sum(row.holm_pvalue >= level for level in (0.001, 0.01, 0.05))
        assert shades[down.index(row.second), across.index(row.first)] == expected
    assert np.all(figure.get_size_inches() <= (7, 9))


def test_untested_pairs_are_not_shown_as_alike():
    fit = model_of(list("abc")).fit(difference="AC")
    figure = apcinv.plot.pairwise(apcinv.pairwise(fit, "period"))
    assert figure.axes[0].collections[0].get_array().mask.sum() == 6
    assert figure.legends[0].get_texts()[-1].get_text() == "not tested"


def test_another_table_is_refused():
    with pytest.raises(apcinv.APCError, match=r"apcinv\.pairwise"):
        apcinv.plot.pairwise(model_of(["a", "b"]).anova())


def test_chosen_samples_keep_the_shades_of_the_whole_table():
    table = apcinv.pairwise(model_of(list("abcd")).fit(), "period")
    whole, part = (apcinv.plot.pairwise(table, panels=p).axes[0] for p in (None, ["d", "a"]))
    assert [label.get_text() for label in part.get_yticklabels()] == ["d", "a"]
    assert part.texts[0].get_text() == whole.texts[2].get_text()
    assert part.collections[0].get_array()[0, 1] == whole.collections[0].get_array()[3, 0]

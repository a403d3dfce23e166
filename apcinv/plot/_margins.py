"""Mean predictions for categories, and marginal effects, as panels of dots."""

from apcinv.fitting.effects import row_names
from apcinv.plot._dots import DotPanel, Dots
from apcinv.plot._panels import Panel


def as_dots(panel: Panel) -> DotPanel:
    dots = []
    for each in panel.series:
        names = each.frame["label"].tolist() if panel.meaning.along else row_names(each.frame)
        rows = each.frame[["estimate", "lower", "upper"]].set_axis(names)
        dots.append(Dots(each.name, each.number, rows[~rows.index.duplicated()]))
    return DotPanel(
        dots,
        {name: name for each in dots for name in each.rows.index},
        panel.title,
        panel.unit,
        panel.meaning.along,
        panel.neutral,
        is_probability=panel.ceiling == 1,
    )

"""Assemble the report."""

import base64
import io
from collections.abc import Callable, Iterator
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any

from apcinv import plot
from apcinv._progress import progress
from apcinv._record import record_of
from apcinv.errors import APCError
from apcinv.fitting.wording import describe_model, describe_restriction
from apcinv.models.apc.model import APC
from apcinv.models.apc.results import APCResults
from apcinv.reparam.detrend import detrend
from apcinv.reparam.drifts import drifts, tests_panel
from apcinv.report.methods import methods
from apcinv.report.recipe import Recipe
from apcinv.samples.split import sample_title
from apcinv.tables.content import Content
from apcinv.tables.estimates import estimates_panel
from apcinv.tables.markup import to_html

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; margin-bottom: 0; overflow-wrap: anywhere; }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.4rem; }
a, summary { color: #0059a0; cursor: pointer; }
nav a { margin-right: 1em; }
img { max-width: 100%; display: block; margin: 1em 0; }
.apcinv, pre { overflow-x: auto; }
pre { background: #f5f5f5; padding: 1em; font-size: 13px; white-space: pre-wrap; }
table { border-collapse: collapse; border-block: 2px solid; margin: 0.6em 0 1.2em;
        font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; padding-bottom: 0.3em; }
thead { border-bottom: 1px solid; }
.note { font-size: 13.5px; color: #444; margin: 0.3em 0; }
"""


def build_report(recipe: Recipe, model: APC, choice: dict[str, Any]) -> str:
    """`choice` holds the arguments of `fit`."""
    fit = model.fit(**choice)
    sections: dict[str, Callable[[], Iterator[str]]] = {
        "Data": lambda: _data(recipe, model),
        "Rates": lambda: _rates(model),
        "Submodels": lambda: _submodels(model, choice),
        "Residuals": lambda: _residuals(fit),
        "Effects": lambda: _effects(fit),
        "Drifts": lambda: _drifts(fit),
        "Methods": lambda: _methods(model),
        "Code": lambda: _code(recipe, choice),
    }
    title = escape(f"Age-period-cohort analysis of {Path(recipe.source).name}")
    links = " ".join(f'<a href="#{name.lower()}">{name}</a>' for name in sections)
    lines = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{title}</h1>{_paragraph(describe_model(record_of(model).fitter))}<nav>{links}</nav>",
    ]
    for name, section in progress(sections.items(), "Writing the report"):
        lines.append(f'<h2 id="{name.lower()}">{name}</h2>')
        lines += _attempt(lambda section=section: "\n".join(section()))  # type: ignore[misc]
    return "\n".join([*lines, "</body></html>\n"])


def _attempt(make: Callable[[], str]) -> Iterator[str]:
    """A part that does not apply to these data says why, and the rest goes on."""
    try:
        yield make()
    except APCError as error:
        yield _paragraph(f"Not shown: {error}")


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _items(texts: list[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def _figure(draw: Callable[[], Any], description: str) -> Iterator[str]:
    def image() -> str:
        figure, buffer = draw(), io.BytesIO()
        figure.savefig(buffer, format="png", dpi=130)
        data, width = (
            base64.b64encode(buffer.getvalue()).decode(),
            round(96 * figure.get_figwidth()),
        )
        return f'<img src="data:image/png;base64,{data}" width="{width}" alt="{description}">'

    return _attempt(image)


def _folded(label: str, html: str) -> str:
    return f"<details><summary>{label}</summary>{html}</details>"


def _data(recipe: Recipe, model: APC) -> Iterator[str]:
    observations = record_of(model).fitter.observations
    totals = f"{len(observations.events):,} rows; {observations.roles.response} sum to "
    totals += f"{observations.events.sum():,.10g}"
    if observations.roles.exposure is not None:
        totals += (
            f" and {observations.roles.exposure} to {observations.response.exposure.sum():,.0f}"
        )
    grid = [f"{line}." for line in repr(model.lexis).splitlines()]
    yield _items([*recipe.notes, *model.notes, f"The model uses {totals}.", *grid])


def _rates(model: APC) -> Iterator[str]:
    yield _paragraph(
        "Parallel lines on the left suggest period effects; on the right, cohort effects."
    )
    yield from _figure(lambda: plot.rates(model), "Observed rates by age, period and cohort")
    yield from _figure(lambda: plot.lexis(model), "Observed rates on the Lexis diagram")


def _across(choice: dict[str, Any]) -> list[Any]:
    """The sample columns that have a design of their own, and so a table of their own."""
    difference = choice.get("difference")
    return list(difference) if isinstance(difference, dict) else []


def _submodels(model: APC, choice: dict[str, Any]) -> Iterator[str]:
    yield model.anova().to_html()
    for column in _across(choice):
        yield from _attempt(lambda column=column: model.anova(across=column).to_html())  # type: ignore[misc]


def _residuals(fit: APCResults) -> Iterator[str]:
    yield _paragraph(
        "These go with the diagnostics above. Patches or stripes show what the fit misses."
    )
    yield from _figure(lambda: plot.residuals(fit), "Residual plots")
    yield from _figure(
        lambda: plot.lexis(fit, values="residuals"), "Residuals on the Lexis diagram"
    )


def _effects(fit: APCResults) -> Iterator[str]:
    view, record = detrend(fit), record_of(fit)
    meaning = describe_restriction(record.restriction, record.fitter)
    yield _paragraph(
        f"The fit: {meaning}. {view.convention} Only the bends are determined by the data."
    )
    yield from _figure(lambda: plot.effects(view), "Detrended effects")
    if record.space.is_mixed:
        yield from _figure(lambda: plot.effects(view, micro=True), "Micro effects")
    yield _folded("The detrended effects in numbers", view.summary().to_html())
    yield _folded("The canonical parameters", fit.summary().to_html())


def _drifts(fit: APCResults) -> Iterator[str]:
    view = drifts(fit)
    net = view.to_frame(scale="response").query("effect == 'net_drift'")
    net["label"] = [sample_title(name) or "all" for name in net["sample"]]
    headline = estimates_panel(
        net, "Sample", f"Net drift ({record_of(view).unit('slope', 'response', None)})"
    )
    yield to_html(
        Content(
            "", [headline, tests_panel(view.tests)], [*record_of(fit).warnings, view.convention]
        )
    )
    yield from _figure(lambda: plot.effects(view), "Local drifts and other estimable functions")
    yield _folded("These functions in numbers", view.summary(scale="response").to_html())


def _methods(model: APC) -> Iterator[str]:
    paragraph, references = methods(record_of(model).fitter, version("apcinv"))
    yield _paragraph(paragraph) + _items(references)


def _code(recipe: Recipe, choice: dict[str, Any]) -> Iterator[str]:
    imports = ["import apcinv"]
    if any("Splines(" in line for line in recipe.lines):
        imports.append("from apcinv import Splines")
    arguments = ", ".join(f"{key}={value!r}" for key, value in choice.items())
    code = [
        *imports,
        "",
        *recipe.lines,
        "print(model.anova())",
        *(f"print(model.anova(across={column!r}))" for column in _across(choice)),
        f"fit = model.fit({arguments})",
        "effects, drifts = apcinv.detrend(fit), apcinv.drifts(fit)",
        "print(effects.summary())",
        "print(drifts.summary(scale='response'))",
        "figures = [apcinv.plot.rates(fit), apcinv.plot.lexis(fit), apcinv.plot.residuals(fit)]",
        "figures += [apcinv.plot.effects(view) for view in (effects, drifts)]",
    ]
    yield "<pre><code>" + escape("\n".join(code)) + "</code></pre>"

"""Describe the public surface as plain data.

To pin a new release: python -m tests.released.surface > tests/released/VERSION.json
"""

import inspect
import json
from contextlib import suppress
from pathlib import Path

import click
import pandas as pd

import apcinv
from apcinv.cli import main
from tests.support import quietly

SAMPLES = Path(__file__).parents[1] / "reading/samples"


def signature(function):
    """One [name, kind, default] a parameter. No default is None."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and not p.name.startswith("_")
    ]


def results():
    """One object of every kind that the public calls return."""
    lung = apcinv.datasets.load("us_lung_cancer")
    men, rate = lung.query("sex == 'male'"), {"exposure": "person_years"}
    model = apcinv.APC(lung, "cases", sample="sex", family="quasipoisson", **rate)
    fit, small = model.fit(), model.fit(difference="AC")
    lee_carter = apcinv.LeeCarter(men, "cases", **rate)
    bayes = apcinv.BayesAPC(men, "cases", priors="rw1", overdispersion=True, **rate)
    posterior = bayes.fit(draws=8, seed=0)
    return {
        "model": model,
        "lexis": model.lexis,
        "fit": fit,
        "anova": model.anova(),
        "robust anova": model.anova(cov_type="HC1"),
        "compare": apcinv.compare(small, fit),
        "bootstrap": apcinv.compare(small, fit, bootstrap=19, seed=0),
        "side_by_side": apcinv.side_by_side([small, fit]),
        "detrend": apcinv.detrend(fit),
        "drifts": apcinv.drifts(fit),
        "carstensen": apcinv.carstensen(fit),
        "intrinsic": apcinv.intrinsic(fit),
        "heuristic": apcinv.heuristic(fit, age=70, period=2000),
        "bounds": apcinv.bounds(fit, period=apcinv.Slope(lower=-1)),
        "hypothesis": apcinv.hypothesis(fit, "period[1980] - 2*period[1985] + period[1990]"),
        "Lee-Carter model": lee_carter,
        "Lee-Carter fit": lee_carter.fit(),
        "Bayesian model": bayes,
        "posterior": posterior,
        "forecast": apcinv.forecast(fit, 2),
        "forecast of counts": apcinv.forecast(apcinv.APC(men, "cases").fit(), 2),
        "projection": apcinv.forecast(posterior, 2),
        "backtest": apcinv.backtest(fit, 1),
        "Splines": apcinv.Splines(age=3),
        "Slope": apcinv.Slope(lower=0),
        "Monotone": apcinv.Monotone("increasing"),
    }


def attributes(item):
    """The public attributes, each with its signature if it is a method."""
    return {
        name: signature(value) if inspect.ismethod(value := getattr(item, name)) else None
        for name in dir(item)
        if not name.startswith("_")
    }


def frames(made):
    """The tables that calls without arguments give, and some that need them."""
    found = {}
    for kind, item in made.items():
        for name, parameters in attributes(item).items():
            if parameters is None:
                found[f"{kind}.{name}"] = getattr(item, name)
            elif name != "fit" and all(p[2] or p[1].startswith("VAR") for p in parameters):
                with suppress(apcinv.APCError):  # a released frame that is refused shows as missing
                    found[f"{kind}.{name}()"] = getattr(item, name)()
    men = apcinv.datasets.load("us_lung_cancer").query("sex == 'male'")
    counts, dates = made["forecast of counts"], {"born": ["1950-01-02"], "ill": ["1990-05-06"]}
    found |= {f"forecast by {by}": counts.to_frame(by) for by in ("age", "cohort", "total")}
    found |= {f"dataset {name}": apcinv.datasets.load(name) for name in apcinv.datasets.names()}
    found |= {
        "standardised": made["forecast"].standardised(dict.fromkeys(men.age, 1)),
        "predict_limits": made["Lee-Carter fit"].predict_limits(men),
        "fit_each": apcinv.fit_each(men, "sex", len),
        "read": apcinv.read(SAMPLES / "clean.csv"),
        "from_wide": apcinv.from_wide(men.pivot(index="age", columns="period", values="cases")),
        "regroup": apcinv.regroup(men, period_width=10),
        "person_years": apcinv.person_years(apcinv.datasets.load("dk_population")),
        "tabulate": apcinv.tabulate(pd.DataFrame(dates), birth="born", event="ill"),
    }
    found = {
        k: v.to_frame() if hasattr(v, "to_latex") and hasattr(v, "notes") else v
        for k, v in found.items()
    }
    return {
        key: {"index": [*map(str, frame.index.names)], "columns": [*map(str, frame.columns)]}
        for key, frame in found.items()
        if isinstance(frame, pd.DataFrame)
    }


def flags(command):
    return {
        flag: {
            "repeats": parameter.multiple,
            "required": parameter.required,
            "default": parameter.default if isinstance(parameter.default, str | int) else None,
            "choices": list(getattr(parameter.type, "choices", ())),
        }
        for parameter in command.params
        for flag in (parameter.opts if isinstance(parameter, click.Option) else ["ARGUMENT"])
    }


def surface():
    modules = [apcinv, apcinv.datasets, apcinv.plot]
    public = {f"{m.__name__}.{n}": getattr(m, n) for m in modules for n in m.__all__}
    errors = {n: v for n, v in public.items() if isinstance(v, type) and issubclass(v, Exception)}
    with quietly():
        made = results()
        return {
            "calls": {
                n: signature(v) for n, v in public.items() if callable(v) and n not in errors
            },
            "errors": {n: [base.__name__ for base in v.__mro__] for n, v in errors.items()},
            "attributes": {kind: attributes(item) for kind, item in made.items()},
            "frames": frames(made),
            "commands": {name: flags(command) for name, command in main.commands.items()},
        }


if __name__ == "__main__":
    sections = [
        f"{json.dumps(section)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in items.items())
        + "\n}"
        for section, items in surface().items()
    ]
    print("{\n" + ",\n".join(sections) + "\n}")

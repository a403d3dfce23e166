"""On real rows of persons, does the p-value that a table says to report keep its size?"""

import warnings

import numpy as np
import pandas as pd

import apcinv
from apcinv.report.analysis import reported_pvalues, shows_adjusted
from tests.validation import page
from tests.validation.retest import seeded

REPLICATES = {"gss_vocabulary": 250, "gss_fertility": 1000, "psid_wages": 250}
DESIGNS = ["AP", "AC"]
GAUSSIAN, PANEL = {"family": "gaussian"}, {"family": "gaussian", "person": "id"}


def shuffled(data, rng):
    """The sample `group` is dealt out again within each age and period."""
    cells = data.groupby(["age", "period"]).ngroup().to_numpy()
    dealt = np.empty(len(data), int)
    order = np.argsort(cells + rng.random(len(data)))
    dealt[np.argsort(cells, kind="stable")] = data.group.to_numpy()[order]
    return data.assign(group=dealt)


def flipped(data, rng):
    """Each person's residuals change sign together, or do not."""
    persons = pd.factorize(data["id"])[0] if "id" in data else np.arange(len(data))
    return data.assign(y=data.y * rng.choice([-1, 1], len(data))[persons])


def normal(data, rng):
    return data.assign(y=rng.normal(size=len(data)))


def rising(data, rng):
    """The standard deviation trebles from the youngest age to the oldest."""
    spread = 1 + 2 * (data.age - data.age.min()) / np.ptp(data.age)
    return data.assign(y=spread * rng.normal(size=len(data)))


# The data set, how it is redrawn, the model, and the words for the last two.
SETTINGS = [
    ("gss_vocabulary", shuffled, GAUSSIAN | {"sample": "group"}, "Sex shuffled"),
    ("gss_vocabulary", flipped, GAUSSIAN, "Signs flipped"),
    ("gss_vocabulary", rising, GAUSSIAN | {"sample": "group"}, "Rising spread, by sex"),
    ("gss_fertility", shuffled, {"family": "quasipoisson", "sample": "group"}, "City shuffled"),
    ("gss_fertility", flipped, GAUSSIAN, "Signs flipped"),
    ("gss_fertility", rising, GAUSSIAN, "Rising spread"),
    ("gss_fertility", normal, GAUSSIAN, "Equal spread"),
    ("psid_wages", flipped, PANEL | {"panel": "fixed"}, "Signs flipped, fixed effects"),
    ("psid_wages", flipped, PANEL | {"panel": "random"}, "Signs flipped, random effects"),
]


def rows(name, draw):
    data = apcinv.datasets.load(name)
    if name == "psid_wages":
        data = data.assign(y=np.log(data.wage))
    elif name == "gss_vocabulary":
        data = data.assign(y=data.vocab, group=data.female)
    else:
        data = data.query("age <= 77")
        data = data.assign(y=data.kids, group=pd.factorize(data.city16)[0])
    if draw is flipped:
        groups = pd.DataFrame({"a": data.age, "p": data.period, "c": data.period - data.age})
        design = pd.get_dummies(groups.astype("category")).to_numpy(float)
        effects = np.linalg.lstsq(design.T @ design, design.T @ data.y, rcond=1e-10)[0]
        data = data.assign(y=data.y - design @ effects)
    return data


def simulate_persons(position):
    """Percentages by design: rejected by the classical, adjusted and reported p; and advised."""
    name, draw, options, words = SETTINGS[position]
    replicates = REPLICATES[name]
    designs = ["PC", "AC"] if options.get("panel") == "fixed" else DESIGNS
    data, rng, hits = rows(name, draw), seeded([name, words]), np.zeros((2, 4))
    for _ in range(replicates):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", apcinv.APCWarning)
            table = apcinv.APC(draw(data, rng), "y", **options).anova(designs=designs)
        frame = table.to_frame().assign(reported=pd.Series(reported_pvalues(table)))
        hits[:, :3] += frame.loc[designs, ["pvalue", "adjusted_pvalue", "reported"]] < 0.05
        hits[:, 3] += shows_adjusted(table)
    return dict(zip(designs, 100 * hits / replicates, strict=True))


def persons():
    lines = []
    for position, found in page.run_each(simulate_persons, range(len(SETTINGS))).items():
        name, *_, words = SETTINGS[position]
        for design, (classical, adjusted, reported, advised) in found.items():
            sizes = f"{classical:.1f}", f"{adjusted:.1f}", page.marked(reported, 2, 7.5)
            lines.append([f"`{name}`", words, design, *sizes, f"{advised:.0f}"])
    header = ["Data", "Setting", "Design", "Classical", "Adjusted", "Reported", "Adjusted advised"]
    page.fill("persons", page.markdown(header, lines))

"""Data and second opinions that several test files use. Nothing here uses the package's engine."""

import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from hypothesis import strategies as st

import apcinv

DESIGNS = ["APC", "AP", "AC", "PC", "Ad", "Pd", "Cd", "A", "P", "C", "t", "tA", "tP", "tC", "1"]
FAMILIES = ["poisson", "quasipoisson", "binomial", "gaussian", "lognormal"]
WIDTHS = [(1, 1), (5, 5), (5, 1), (1, 5), (5, 3), (2, 3), (10, 4), (3, 7)]


def reference(name):
    return pd.read_csv(Path(__file__).parent / "reference" / f"{name}.csv", dtype={"design": str})


@contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", apcinv.APCWarning)
        yield


def danish_mortality(period_width=1):
    """Ages 15-79 in five-year groups."""
    data = apcinv.datasets.load("dk_mortality").query("15 <= age <= 79")
    data["age"] = data.age // 5 * 5
    data["period"] = 1974 + (data.period - 1974) // period_width * period_width
    return data.groupby(["sex", "age", "period"], as_index=False).sum()


def table(ages=6, periods=5, widths=(1, 1), samples=1, seed=0, size=20_000):
    """A rectangle of Poisson counts, none of them zero, with a rough surface."""
    rng = np.random.default_rng(seed)
    levels = [list("abcdefgh"[:samples]), 20 + widths[0] * np.arange(ages)]
    levels.append(1980 + widths[1] * np.arange(periods))
    data = pd.MultiIndex.from_product(levels, names=["group", "age", "period"]).to_frame(False)
    data["exposure"] = rng.integers(size // 2, size, len(data)).astype(float)
    data["cases"] = 1 + rng.poisson(data.exposure * np.exp(rng.normal(-5, 0.3, len(data))))
    data["weight"] = rng.uniform(0.5, 2, len(data))
    return data


@st.composite
def tables(draw, samples=1, extra=4):
    widths = draw(st.sampled_from(WIDTHS))
    G, H = np.array(widths) // np.gcd(*widths)
    ages, periods = (int(lag) + draw(st.integers(2, extra)) for lag in (H, G))
    return table(ages, periods, widths, samples, seed=draw(st.integers(0, 10_000)))


def dummies(values):
    return pd.get_dummies(np.round(np.asarray(values, dtype=float), 3)).to_numpy(float)


def spanning_columns(data, design):
    """Dummy variables and trends that span a design, straight from its definition."""
    age, period = data.age.to_numpy(), data.period.to_numpy()
    widths = [np.gcd.reduce(np.diff(np.unique(x)).astype(int)) for x in (age, period)]
    G, H = np.array(widths) // np.gcd(*widths)
    g, h = (age.max() - age) // widths[0], (period - period.min()) // widths[1]
    c = g * G + h * H
    pieces = {"A": [dummies(g)], "P": [dummies(h)], "C": [dummies(c)], "1": [np.ones(len(g))]}
    pieces |= {"tA": [g, dummies(g % H)], "tP": [h, dummies(h % G)], "0": [np.zeros(len(g))]}
    pieces["tC"] = [c, dummies(c % G), dummies(c % H)]
    pieces["t"] = pieces["d"] = pieces["tA"] + pieces["tP"]
    base, *series = design.split("+")
    columns = pieces.get(base) or [column for letter in base for column in pieces[letter]]
    return np.column_stack([*columns, *(data[name] for name in series)]).astype(float)


def joint_columns(data, design, difference, sample="group"):
    """The common part, and differences that sum to zero over samples."""
    own = pd.get_dummies(data[sample]).to_numpy(float)
    differing = spanning_columns(data, difference)
    contrasts = (own[:, :-1] - own[:, -1:]).T
    return np.hstack([spanning_columns(data, design), *(c[:, None] * differing for c in contrasts)])


def full_rank(columns):
    left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, sizes > 1e-9 * sizes[0]]


def dense_fit(data, columns, family="poisson", weights=None, **options):
    """statsmodels' fit of `cases` per `exposure` on the given columns."""
    weights = np.ones(len(data)) if weights is None else np.asarray(weights)
    rate = data.cases / data.exposure
    if family in ("gaussian", "lognormal"):
        y = np.log(rate) if family == "lognormal" else rate
        return sm.WLS(y, columns, weights=weights).fit(**options)
    if family in ("binomial", "quasibinomial"):
        y = np.column_stack([data.cases, data.exposure - data.cases])
        model = sm.GLM(y, columns, sm.families.Binomial(), var_weights=weights)
    else:
        model = sm.GLM(
            data.cases, columns, sm.families.Poisson(), exposure=data.exposure, var_weights=weights
        )
    start = model.fit(tol=1e-11).params
    fit = model.fit(start, maxiter=2, **options)
    if family.startswith("quasi"):
        return model.fit(start, scale=float(fit.deviance / fit.df_resid), use_t=True, **options)
    return fit


def model(data, **options):
    if "group" in data and data.group.nunique() > 1:
        options = {"sample": "group"} | options
    return apcinv.APC(data, "cases", exposure="exposure", **options)


def move_trends(data, rng):
    """Random age, period and cohort effects twice: as drawn, and after equation 26."""
    age, period = data.age.to_numpy(), data.period.to_numpy()
    widths = [np.gcd.reduce(np.diff(np.unique(x))) for x in (age, period)]
    unit = np.gcd(*widths)
    G, H = np.array(widths) // unit
    x, y = (age.max() - age) // unit, (period - period.min()) // unit
    alpha, beta, gamma = (rng.normal(0, 0.3, v.max() + 1)[v] for v in (x, y, x + y))
    (a, b, c, d), e, f = rng.normal(size=4), rng.normal(size=H), rng.normal(size=G)
    moved = (
        alpha + a + d * x + e[x % H],
        beta + b + d * y + f[y % G],
        gamma + c - d * (x + y) - e[(x + y) % H] - f[(x + y) % G],
        -a - b - c,
    )
    return (alpha, beta, gamma, 0.0), moved


def people(samples=1, seed=0, periods=None):
    """Twelve rows a cell, with covariates."""
    rng = np.random.default_rng(seed)
    data = pd.concat([table(5, 5, samples=samples)] * 12, ignore_index=True).assign(exposure=1.0)
    data["x"], data["z"] = rng.normal(50, 9, len(data)), rng.uniform(1, 3, len(data))
    data["kind"], data["school"] = (
        rng.choice(list("pqr"), len(data)),
        rng.integers(0, 60, len(data)),
    )
    data["cases"] = rng.poisson(np.exp(0.02 * data.x + rng.normal(0, 0.3, 60)[data.school]))
    return (
        data
        if periods is None
        else data.assign(period=data.period.map(dict(enumerate(periods, 1980))))
    )


def from_formula(terms, data, **options):
    sample = {"sample": "group"} if data.group.nunique() > 1 else {}
    return apcinv.APC.from_formula(f"cases ~ apc(age, period) + {terms}", data, **sample | options)


TESTIS_KNOTS = {
    "age": [20, 26, 31, 36, 42, 54],
    "period": [1950, 1964, 1974, 1982, 1989, 1995],
    "cohort": [1908, 1926, 1938, 1947, 1955, 1966],
}
TESTIS_REFERENCES = {"ref_age": 30, "ref_period": 1980, "ref_cohort": 1945}


def danish_testis():
    data = apcinv.datasets.load("dk_testis_cancer").query("15 <= age < 60")
    return data.assign(age=data.age + 0.5, period=data.period + 0.5)

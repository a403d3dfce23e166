"""The size and power of the focused test, and the coverage of a smoothed curve's limits."""

import itertools

import numpy as np
from scipy.special import expit

import apcinv
from tests.support import quietly
from tests.validation.page import fill, markdown, marked, run_each
from tests.validation.retest import Retester, seeded
from tests.validation.surveys import CLUSTERS, DESIGNS, respondents

FOR_SIZE, FOR_POWER, FOR_COVERAGE = 1000, 200, 100
COMMON_COHORT = [("APC", "AP")]
# Each family's noise on the predictor's scale, in which the parabola is measured.
NOISE = {"gaussian": 1, "binomial": 2, "quasipoisson": 1}
TESTS = list(itertools.product(NOISE, ["nonrobust", "design"]))
# The true cohort effect, the number of rows, and the number of clusters.
TRUTHS = [
    ("As fitted", 27408, 0),
    ("As fitted", 4000, 0),
    ("As fitted", 4000, 240),
    ("A 20-year wave", 4000, 0),
    ("A step for one generation", 27408, 0),
]


def answers(setting, rows, rng, bend=0.0):
    """The samples differ in their age and period effects, and in their cohort effect by `bend`."""
    (family, cov_type), cohort = setting, rows.period - rows.age - 1970
    own = 0.2 * np.cos(rows.age / 8) + 0.1 * np.sin(rows.period)
    own += bend * NOISE[family] * (cohort**2 - np.mean(cohort**2))
    mean = (0.2 * np.sin(cohort / 5) + (rows.group - 0.5) * own).to_numpy()
    if cov_type == "design":
        mean = mean + rng.normal(0, 0.4, CLUSTERS)[rows.place]
    if family == "binomial":
        return 1 * (rng.random(len(rows)) < expit(mean))
    if family == "quasipoisson":  # the variance is twice the mean
        return rng.negative_binomial(2 * np.exp(mean), 0.5)
    return rng.normal(mean)


def rejected(pvalues):
    assert np.isfinite(pvalues).all()
    return 100 * np.mean(np.array(pvalues) < 0.05, axis=0)


def retester(rows, cov_type, **options):
    """After a check that its short cut gives the p-values that a user sees."""
    model = apcinv.APC(rows, "y", sample="group", **options)
    test = Retester(model, COMMON_COHORT, cov_type)
    smoothed = apcinv.APC(rows, "y", sample="group", smooth=True, **options)
    shown = smoothed.anova(designs=["AP"], cov_type=cov_type).to_frame().pvalue["AP"]
    assert np.isclose(test.focused_pvalues(rows.y)[0], shown, rtol=1e-5)
    return test


def simulate_test(setting):
    """In percent, by the classical and the adjusted p: the size, its power and the full test's."""
    (family, cov_type), rng = setting, seeded(setting)
    rows = respondents(rng)
    with quietly():
        first = rows.assign(y=answers(setting, rows, rng))
        test = retester(first, cov_type, family=family, **DESIGNS.get(cov_type, {}))
        size = [test.focused_pvalues(answers(setting, rows, rng)) for _ in range(FOR_SIZE)]
        bent = [answers(setting, rows, rng, 0.002) for _ in range(FOR_POWER)]
        power = [test.focused_pvalues(y) for y in bent]
        full = [np.ravel(test.pvalues(y)) for y in bent]
    return rejected(size), rejected(power), rejected(full)


def shuffled_size():
    """Shuffling the answers within a cell is the same as shuffling the sexes."""
    rng = seeded(["gss_vocabulary"])
    rows = apcinv.datasets.load("gss_vocabulary").sort_values(["age", "period"], ignore_index=True)
    rows = rows.rename(columns={"vocab": "y", "female": "group"})
    cells, y = rows.groupby(["age", "period"]).ngroup().to_numpy(), rows.y.to_numpy()
    with quietly():
        test = retester(rows, "nonrobust", family="gaussian")
        orders = (np.argsort(cells + rng.random(len(y))) for _ in range(FOR_SIZE))
        return rejected([test.focused_pvalues(y[order]) for order in orders])


def vocabulary_power():
    """Of binary answers on the layout of `gss_vocabulary`, whose full test has 105 df."""
    rng = seeded(["gss_vocabulary", "binomial"])
    rows = apcinv.datasets.load("gss_vocabulary").rename(columns={"female": "group"})
    squares = (rows.period - rows.age - 1945) ** 2
    mean = (rows.group - 0.5) * 0.085 * (squares - squares.mean()) / squares.std()
    bent = 1 * (rng.random((FOR_POWER, len(rows))) < expit(mean.to_numpy()))
    with quietly():
        test = retester(rows.assign(y=bent[0]), "nonrobust", family="binomial")
        focused = rejected([test.focused_pvalues(y) for y in bent])
        return focused[1], rejected([np.ravel(test.pvalues(y)) for y in bent])[1]


def focused_test():
    header = ["Data", "Errors", "Size", "Size, adjusted", "Power", "Power of the full test"]
    rows = [
        [*setting, *(marked(each, 3, 7) for each in size), f"{power[1]:.0f}", f"{full[1]:.0f}"]
        for setting, (size, power, full) in run_each(simulate_test, TESTS).items()
    ]
    sizes = [marked(size, 3, 7) for size in shuffled_size()]
    rows.append(["`gss_vocabulary`, sex shuffled", "nonrobust", *sizes, "", ""])
    powers = [f"{power:.0f}" for power in vocabulary_power()]
    rows.append(["binomial, on the rows of `gss_vocabulary`", "nonrobust", "", "", *powers])
    fill("focused test", markdown(header, rows))


def true_effects(truth, survey):
    """Each scale's curve by its times, and the standard deviation around their sum."""
    fit = apcinv.APC(survey, "vocab", family="gaussian", smooth=True).fit()
    frame = apcinv.detrend(fit).to_frame()
    curves = {name: own.set_index("time").estimate for name, own in frame.groupby("effect")}
    born = curves["cohort"].index.to_series()
    others = {
        "A 20-year wave": 0.2 * np.sin(2 * np.pi * born / 20),
        "A step for one generation": 0.3 * born.between(1945, 1964),
    }
    return curves | {"cohort": others.get(truth, curves["cohort"])}, np.sqrt(fit.scale)


def simulate_coverage(setting):
    """In percent: the mean shares of persons whose cohort's limits cover, and their errors."""
    (truth, n_rows, n_clusters), rng = setting, seeded(setting)
    survey = apcinv.datasets.load("gss_vocabulary")
    with quietly():
        curves, sigma = true_effects(truth, survey)
    rows = survey.sample(n_rows, random_state=rng).sort_values("period", ignore_index=True)
    born = rows.period - rows.age
    times = {"age": rows.age, "period": rows.period, "cohort": born}
    mean = sum(curves[name].loc[own].to_numpy() for name, own in times.items())
    options, shares = {}, []
    if n_clusters:
        rows["psu"] = np.arange(n_rows) * n_clusters // n_rows
        rows["weight"] = rng.lognormal(0, 0.5, n_rows)
        options = {"cluster": "psu", "survey_weights": "weight"}
    persons = born.value_counts().sort_index()
    information = rows.weight.groupby(born).sum() if n_clusters else persons
    targets = detrended(curves["cohort"].loc[persons.index], information)
    for _ in range(FOR_COVERAGE):
        noise = rng.normal(size=n_rows)
        if n_clusters:
            noise = np.sqrt(0.95) * noise + np.sqrt(0.05) * rng.normal(size=n_clusters)[rows.psu]
        with quietly():
            data = rows.assign(y=mean + sigma * noise)
            fit = apcinv.APC(data, "y", family="gaussian", smooth=True, **options).fit()
            shares.append([covered(fit, *each, persons) for each in targets.items()])
    return np.mean(shares, axis=0), np.std(shares, axis=0, ddof=1) / np.sqrt(len(shares))


def detrended(curve, information):
    """By each method of `detrend`. Where it pins the curve at zero, the limits say nothing."""
    times, ends = curve.index.to_numpy(), [0, -1]
    line = np.polyfit(times, curve, 1, w=np.sqrt(information))
    return {
        "weighted": curve - np.polyval(line, times),
        "ends": (curve - np.interp(times, times[ends], curve.iloc[ends])).iloc[1:-1],
    }


def covered(fit, method, target, persons):
    frame = apcinv.detrend(fit, method=method).to_frame()
    limits = frame[frame.effect == "cohort"].set_index("time").loc[target.index]
    covers = (limits.lower <= target) & (target <= limits.upper)
    return 100 * np.average(covers, weights=persons.loc[target.index])


def smoothed_limits():
    header = ["True cohort effect", "Persons", "Clusters", '`method="weighted"`', '`"ends"`']
    rows = []
    for (truth, n_rows, n_clusters), found in run_each(simulate_coverage, TRUTHS).items():
        cells = [f"{marked(v, 90, 98)} ({error:.1f})" for v, error in zip(*found, strict=True)]
        rows.append([truth, f"{n_rows:,}", n_clusters or "", *cells])
    fill("smoothed limits", markdown(header, rows))

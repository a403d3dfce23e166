"""How often the tests of the Lee-Carter forms reject a true one."""

from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

import apcinv
from apcinv.inference.bootstrap import simulated_statistics
from apcinv.inference.deviance_tests import likelihood_test
from apcinv.inference.threads import one_thread
from apcinv.models.lee_carter.anova import shrunken
from tests.validation import page

REPLICATES = 19
EVEN, ABRIDGED = tuple(range(40, 85, 5)), (0, 1, *range(5, 40, 5))


class Setting(NamedTuple):
    title: str
    tested: tuple[str, ...]
    tables: int
    ages: tuple[int, ...] = EVEN
    family: str = "poisson"
    trend: float = 1.0  # the size of the period effect
    tilt: float = 0.0  # how much of it varies with age
    knots: int = 0
    samples: int = 1


SETTINGS = [
    Setting("AP, Poisson", ("AP", "APa", "APC"), 30),
    Setting("APa, quasi-Poisson, splines", ("APa",), 40, EVEN, "quasipoisson", tilt=0.03, knots=4),
    Setting("AP, Poisson, uneven ages", ("AP",), 200, ABRIDGED),
    Setting("Age alone, Poisson, uneven ages", ("AP",), 200, ABRIDGED, trend=0),
    Setting("AP, log-normal, uneven ages", ("AP",), 200, ABRIDGED, "lognormal"),
    Setting(
        "AP, quasi-Poisson, uneven ages, two samples",
        ("AP",),
        100,
        ABRIDGED,
        "quasipoisson",
        samples=2,
    ),
]


def simulate(setting, rng):
    axes = setting.ages, np.arange(1980, 2020, 5), np.arange(setting.samples)
    age, period, sample = (x.ravel() for x in np.meshgrid(*axes))
    middle = age - np.median(age)
    course = setting.trend * (0.05 * np.sin(period / 4) - 0.015 * (period - 2000))
    mean = 500 * np.exp(0.06 * middle + (1 + setting.tilt * middle) * course)
    if setting.family == "lognormal":
        cases = mean * rng.lognormal(0, 0.05, len(mean))
    else:
        cases = rng.poisson(mean if setting.family == "poisson" else rng.gamma(mean / 2, 2))
    data = pd.DataFrame({"age": age, "period": period, "sex": sample, "cases": cases, "py": 1e5})
    knots = dict.fromkeys(("age", "period", "cohort"), setting.knots)
    return apcinv.LeeCarter(
        data,
        "cases",
        exposure="py",
        family=setting.family,
        sample="sex" if setting.samples > 1 else None,
        splines=apcinv.Splines(**knots) if setting.knots else None,
    )


def decisions(model, name, largest, rng):
    """Whether the classical test and the bootstrap reject at 5%.

    The bootstrap rejects only if every replicate is below the data's statistic, so the first that
    is not settles it. That takes 3.5 replicates on average.
    """
    forms = model._forms
    searches = forms.searches(forms.optimum("APa", None, None, None).references)
    small, big, observed = (
        searches.solution(name),
        searches.solution(largest),
        forms.fitter.response,
    )
    test, refit = likelihood_test(small, big), partial(searches.refit, (name, largest))
    truth = shrunken(small, searches.solution("A"))
    simulated = simulated_statistics(
        truth, big, observed, np.zeros(len(observed.y), int), refit, rng
    )
    return test.pvalue <= 0.05, all(t < test.statistic for t in islice(simulated, REPLICATES))


@one_thread()
def rejections(setting):
    rng = np.random.default_rng([25, SETTINGS.index(setting)])
    largest = "APaCa" if setting.ages == EVEN else "APa"
    models = (simulate(setting, rng) for _ in range(setting.tables))
    return np.sum(
        [[decisions(m, name, largest, rng) for name in setting.tested] for m in models], 0
    )


def lee_carter():
    rows = [
        [setting.title, name, setting.tables]
        + [f"{count} ({100 * count / setting.tables:.1f}%)" for count in counts]
        for setting, found in page.run_each(rejections, SETTINGS).items()
        for name, counts in zip(setting.tested, found, strict=True)
    ]
    header = ["Truth", "Form tested", "Tables", "Chi-squared or F rejects", "Bootstrap rejects"]
    page.fill("lee_carter", page.markdown(header, rows))

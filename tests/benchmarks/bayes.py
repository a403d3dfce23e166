"""The sampler's speed and convergence."""

import itertools
import tempfile
from pathlib import Path

import numpy as np

import apcinv
from tests.benchmarks.measure import first_release, in_a_fresh_process, seconds

FORMS = list(itertools.product(["rw1", "rw2"], [False, True]))


def sample(data, prior, overdispersion, seed):
    options = {"family": "binomial", "priors": prior, "overdispersion": overdispersion}
    model = apcinv.BayesAPC(data, "cases", exposure="person_years", **options)
    return model.fit(seed=seed).to_frame()


PROJECTION = """
import apcinv
data = apcinv.regroup(apcinv.datasets.load("dk_testis_cancer"), age_width=5, ages=(0, 89))
data = data[data.period.astype(int) >= 1965]
assert len(data) == 18 * 32
model = lambda rows: apcinv.BayesAPC(rows, "cases", exposure="person_years", overdispersion=True)
model(data[data.period.astype(int) > 1988]).fit(draws=8, seed=0)  # loads the libraries
"""


def effective_draws_a_second(seed, package=""):
    """Of the slowest quantity, for 18 five-year ages by 32 years, RW2 with overdispersion."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "ess")
        work = f"model(data).fit(seed={seed}).to_frame().ess.to_numpy().tofile({str(path)!r})"
        setup = "import warnings; warnings.simplefilter('ignore')" + PROJECTION
        time, _ = in_a_fresh_process(setup, work, package)
        return np.fromfile(path).min() / time


def projection(seeds=range(1, 6)):
    runs = [[effective_draws_a_second(s, p) for p in ("", first_release())] for s in seeds]
    ours, released = np.mean(runs, axis=0)
    print(
        f"18 by 32, RW2 with overdispersion: {ours:.0f} effective draws a second; release 0.1 "
        f"{released:.0f}; {ours / released:.1f} times as many "
        f"(goal 3: {'met' if ours >= 3 * released else 'MISSED'})"
    )


def main():
    projection()
    men = apcinv.datasets.load("us_lung_cancer").query("sex == 'male'")
    for form in FORMS:
        runs = [seconds(lambda form=form, s=s: sample(men, *form, s), 2) for s in (1, 2, 3)]
        speeds = [frame.ess[3:].min() / time for time, frame in runs]
        print(f"Lung cancer, {form}: {np.round(speeds)} effective draws a second (aim 3,000)")

    testis = apcinv.regroup(apcinv.datasets.load("dk_testis_cancer"), age_width=5, ages=(15, 64))
    for form in FORMS:
        worst = max(sample(testis, *form, seed).rhat.max() for seed in (1, 2, 3))
        print(f"Testis cancer, {form}: R-hat up to {worst:.4f} over three seeds")
        assert worst < 1.01

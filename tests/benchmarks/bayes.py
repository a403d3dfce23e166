"""The sampler's speed, convergence and calibration."""

import itertools

import numpy as np
from scipy import stats

import apcinv
from tests.benchmarks.measure import seconds
from tests.models.bayes.calibration import MODELS, ranks

FORMS = list(itertools.product(["rw1", "rw2"], [False, True]))


def sample(data, prior, overdispersion, seed):
    options = {"family": "binomial", "priors": prior, "overdispersion": overdispersion}
    model = apcinv.BayesAPC(data, "cases", exposure="person_years", **options)
    return model.fit(seed=seed).to_frame()


def main():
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

    for name, options in MODELS.items():
        shares = ranks(options, 400, seed=1)
        least = shares.apply(lambda column: stats.kstest(column, "uniform").pvalue).min()
        covered = (np.abs(shares - 0.5) < 0.475).mean(axis=None)
        print(f"{name}: 95% limits cover {covered:.1%}; least of {shares.shape[1]} p {least:.3f}")
        assert least > 0.01 / shares.shape[1]

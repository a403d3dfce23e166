"""What serial errors cost beside the plain fit, and how that grows with the samples."""

import numpy as np
from scipy.signal import lfilter

import apcinv
from tests.benchmarks.measure import mortality, paired, seconds


def running(samples):
    """18 five-year ages by 60 years, with misfit of correlation 0.8."""
    data, rng = mortality(18, 60, samples, 5), np.random.default_rng(1)
    noise = lfilter([0.6], [1, -0.8], rng.normal(size=(samples * 18, 60))).ravel()
    data["cases"] = rng.poisson(data.cases * np.exp(2 * noise / np.sqrt(data.cases + 1)))
    options = {"sample": "sample"} if samples > 1 else {}
    return apcinv.APC(data, "cases", exposure="exposure", family="quasipoisson", **options)


def main():
    one, few, many = map(running, (1, 4, 40))
    time, ratio = paired(
        lambda: seconds(lambda: one.fit(cov_type="serial").bse, 3)[0],
        lambda: seconds(lambda: one.fit().bse)[0],
        3,
    )
    print(f"Serial errors, 18 by 60: {time * 1e3:.0f} ms, {ratio:.0f} plain fits (goal 100)")

    def table(model):
        return seconds(lambda: model.anova(designs=["AC"], cov_type="serial"), 1)[0]

    time, ratio = paired(lambda: table(many), lambda: table(few), 3)
    print(f"A serial test, 40 samples: {time:.1f} s, {ratio:.1f} times that of 4 (goal 12)")

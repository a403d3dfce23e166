"""Countries with different calendars, from the rows to the table and the smoothed figure."""

import io

import numpy as np
import pandas as pd

import apcinv
from tests.benchmarks.measure import in_a_fresh_process
from tests.support import quietly

SETUP = """
from tests.benchmarks.countries import analyse, respondents
analyse(respondents(2))  # load what loads on first use
data = respondents({})
"""


def respondents(countries, waves=8, size=1500):
    """Simulated answers. Each country has one wave in every five years, in a year of its own."""
    rng = np.random.default_rng(0)
    years = 1981 + 5 * np.arange(waves) + rng.integers(0, 5, (countries, waves))
    country, period = np.arange(countries).repeat(waves * size), years.ravel().repeat(size)
    age = rng.integers(18, 81, len(period))
    mean = 0.3 * np.sin((period - age) / 9) - ((age - 55) / 40) ** 2
    y = rng.normal(mean + 0.3 * np.sin(period / 5 + country), 1.5)
    return pd.DataFrame({"country": country, "age": age, "period": period, "y": y})


def analyse(data):
    with quietly():
        model = apcinv.APC(data, "y", family="gaussian", sample="country", smooth=True)
        str(model.anova())
        view = apcinv.detrend(model.fit(), method="weighted")
        apcinv.plot.effects(view).savefig(io.BytesIO(), format="png")


def main():
    few, many = (in_a_fresh_process(SETUP.format(count), "analyse(data)") for count in (4, 40))
    print(
        f"40 countries of 8 waves and 1,500 respondents: {many[0]:.1f} s and {many[1]:.0f} MB "
        f"(goal 2,000); {many[0] / few[0]:.1f} times the {few[0]:.1f} s of 4 (goal 12)"
    )

"""What the tests of the command line share."""

import numpy as np
import pandas as pd
from click.testing import CliRunner

from apcinv.cli import main


def run(*arguments):
    return CliRunner().invoke(main, [str(argument) for argument in arguments])


def survey():
    rng = np.random.default_rng(2)
    data = pd.DataFrame(
        {"age": rng.integers(30, 36, 1500), "period": rng.integers(2000, 2004, 1500)}
    )
    return data.assign(score=rng.integers(0, 11, 1500), vote=rng.choice(["no", "yes"], 1500))

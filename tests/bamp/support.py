"""A small BAMP job."""

import numpy as np

from tests.cli.support import run
from tests.support import table

DATA = table(5, 8, widths=(2, 1))
SETTINGS = {
    "cases file": "cases.txt",
    "population file": "population.txt",
    "output folder": "out",
    "temp folder": "temp",
    "number of agegroups": 5,
    "number of periods": 6,
    "periods per agegroup": 2,
    "number of iterations": 105000,
    "burn in": 5000,
    "step": '"50"  # quoted, with a comment',
    "tuning": 500,
    "z mode": 0,
    "quantile 1": 0.05,
    "quantile 2": 0.95,
}
for scale, rate in (("age", 0.5), ("period", 0.0005), ("cohort", 0.0005)):
    SETTINGS |= {f"{scale} block": 1, f"{scale} hyperpar. a": 1, f"{scale} hyperpar. b": rate}


def job(folder, changes=()):
    settings = SETTINGS | dict(changes)
    for name, column in (("cases", "cases"), ("population", "exposure")):
        matrix = DATA.pivot(index="period", columns="age", values=column).to_numpy()
        np.savetxt(folder / f"{name}.txt", matrix.T if settings.get("dataorder") else matrix, "%d")
    lines = [f"{key}: {value}" for key, value in settings.items() if value is not None]
    (folder / "job.ini").write_text("\n".join(lines))
    return run("bamp", folder / "job.ini")

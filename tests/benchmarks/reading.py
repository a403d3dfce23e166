"""Reading a long CSV, and starting the command line."""

import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.measure import in_a_fresh_process, mortality, seconds


def reading():
    costs = []
    with tempfile.TemporaryDirectory() as folder:
        for places in (100, 1000):
            path = str(Path(folder, "deaths.csv"))
            data = mortality(100, 100, places).round(2)
            data.assign(sample="place " + data["sample"].astype(str)).to_csv(path, index=False)
            check = f"assert table.cases.sum() == {data.cases.sum()}"
            jobs = {
                "from apcinv import read": f"table = read({path!r}); {check}",
                "import pandas": f"pandas.read_csv({path!r})",
            }
            pairs = [[in_a_fresh_process(*job) for job in jobs.items()] for _ in range(3)]
            ours, peer = map(min, zip(*pairs, strict=True))
            costs.append(ours)
            print(
                f"read, {len(data):,} rows: {ours[0]:.1f} s and {ours[1]:.0f} MB; "
                f"{ours[0] / peer[0]:.1f} times the time of a bare pandas.read_csv"
                + (" (goal 8)" if places == 1000 else "")
            )
    time, memory = (large / small for small, large in zip(*costs, strict=True))
    print(f"ten times the rows: {time:.1f} times the time, {memory:.1f} times the memory")


def start_up():
    def run(*arguments):
        command = [sys.executable, *arguments]
        return seconds(lambda: subprocess.run(command, check=True, capture_output=True), 5)[0]

    ours = run("-m", "apcinv", "anova", "us_lung_cancer", "--sample", "sex")
    peer = run("-c", "import statsmodels.api")
    print(
        f"start to table: {ours:.2f} s, {ours / peer:.2f} times import statsmodels.api (goal 1.5)"
    )
    peer = run("-c", "import pandas, scipy.linalg")
    for code in ("import apcinv", "from apcinv import APC"):
        print(f"{code}: {run('-c', code) / peer:.2f} times import pandas, scipy.linalg (goal 1.5)")


def main():
    start_up()
    reading()

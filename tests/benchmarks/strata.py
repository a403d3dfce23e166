"""Drifts for 10,000 strata, against the same calls in a plain loop."""

import os

import apcinv
from tests.benchmarks.measure import mortality, seconds
from tests.benchmarks.small import drifts


def main():
    data = mortality(18, 32, 10_000, age_width=5).rename(columns={"sample": "place"})
    some = data[data.place < 500]
    loop = 20 * seconds(lambda: [drifts(rows) for _, rows in some.groupby("place")], 1)[0]
    time, results = seconds(lambda: apcinv.fit_each(data, "place", drifts, n_jobs=-1), 1)
    assert results.error.isna().all() and results.place.nunique() == 10_000
    print(
        f"10,000 strata with drifts: {time:.0f} s on {os.cpu_count()} workers; "
        f"{loop / time:.1f} times faster than a loop, timed on 500"
    )

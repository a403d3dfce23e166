"""Timing, memory and test data for the benchmarks."""

import atexit
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits


def seconds(work, repeats=7):
    """The least time of several runs, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def race(ours, peer, repeats=1):
    """Each side's `seconds`, taken in turns so that both meet the same load on the machine.

    The peer gets whichever thread setting suits it best.
    """
    own, theirs = [], []
    for threads in [*{1, os.cpu_count()}] * 2:
        own.append(seconds(ours, 10))
        with threadpool_limits(threads):
            theirs.append(seconds(peer, repeats))
    return [min(runs, key=lambda run: run[0]) for runs in (own, theirs)]


def paired(first, second, pairs):
    """The medians of `first()` and of its ratio to `second()`, so that drifting load cancels."""
    runs = np.array([(first(), second()) for _ in range(pairs)])
    return np.median(runs[:, 0], axis=0), np.median(runs[:, 0] / runs[:, 1], axis=0)


@cache
def first_release():
    """A folder that holds the package as released in 0.1, taken from the repository's history."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.run(
        ["git", "archive", "a2522a8", "apcinv"], check=True, capture_output=True
    )
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def in_a_fresh_process(setup, work, package=""):
    """Seconds for the work, and the megabytes by which it raised the peak resident memory.

    `package` is a folder with another version of apcinv.
    """
    code = f"""
import re, sys, time
sys.path.insert(0, {package!r})
{setup}
status = lambda key: int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e3
open("/proc/self/clear_refs", "w").write("5")  # forget the peak of the set-up
before, start = status("VmRSS"), time.perf_counter()
{work}
print(time.perf_counter() - start, status("VmHWM") - before)
"""
    output = subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.PIPE).stdout
    return tuple(map(float, output.split()[-2:]))


def run_r(package, data, script):
    """Run a script on `data`, and return the numbers in its `result`; None where R is absent."""
    load = f"suppressMessages(library({package}))"
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", load], capture_output=True).returncode
    ):
        print(f"Skipped: this needs R with the package {package}.")
        return None
    ending = 'cat("\\n", format(result, digits = 15))'
    code = "\n".join([load, 'data <- read.csv(file("stdin"))', script, ending])
    run = subprocess.run(
        ["Rscript", "-e", code], input=data.to_csv(), capture_output=True, text=True, check=True
    )
    return [float(number) for number in run.stdout.splitlines()[-1].split()]


def report(work, ours, peer, peer_name, goal):
    verdict = "met" if peer / ours >= goal else "MISSED"
    print(
        f"{work}: {ours * 1e3:.1f} ms; {peer_name} {peer * 1e3:.0f} ms; "
        f"{peer / ours:.1f} times faster (goal {goal}: {verdict})"
    )


def mortality(ages, periods, samples=1, age_width=1, seed=0):
    """Poisson counts on a smooth surface."""
    rng = np.random.default_rng(seed)
    levels = [np.arange(samples), age_width * np.arange(ages), 1900 + np.arange(periods)]
    data = pd.MultiIndex.from_product(levels, names=["sample", "age", "period"]).to_frame(False)
    log_rate = -7 + 0.05 * data.age - 0.01 * (data.period - 1900) + 0.1 * np.sin(data.period / 9)
    log_rate += (
        0.1 * np.cos((data.period - data.age) / 13) + rng.normal(0, 0.2, samples)[data["sample"]]
    )
    data["exposure"] = rng.uniform(5e4, 1e5, len(data))
    data["cases"] = rng.poisson(data.exposure * np.exp(log_rate))
    return data

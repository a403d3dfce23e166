import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcinv
from tests.cli.support import run

LUNG = apcinv.datasets.load("us_lung_cancer")
COMMAND = "forecast", "us_lung_cancer", "--where", "sex=male", "--horizon", 1


def estimates(*options):
    return pd.read_csv(io.StringIO(run(*COMMAND, *options, "--format", "csv").stdout)).estimate


def test_tables_match_python_and_the_population_is_kept(tmp_path):
    fit = apcinv.APC(LUNG.query("sex == 'male'"), "cases", exposure="person_years").fit()
    future = apcinv.forecast(fit, 1)
    assert_allclose(estimates("--standard", "segi"), future.standardised("segi").estimate)
    people = LUNG.query("period == '2000-2004'").assign(period="2005-2009").drop(columns="cases")
    people.to_csv(path := tmp_path / "people.csv", index=False)
    right = apcinv.forecast(fit, 1, exposure=people.query("sex == 'male'")).to_frame("period")
    assert_allclose(estimates("--future-exposure", path), right.estimate)
    before = path.read_bytes()
    (link := tmp_path / "people.svg").symlink_to(path)
    for target in (path, link):
        assert run(*COMMAND, "--future-exposure", path, "-o", target).exit_code == 2
    assert path.read_bytes() == before


@pytest.mark.parametrize(("ending", "start"), [("PNG", b"\x89PNG"), ("svg", b"<?xml")])
def test_figures(tmp_path, ending, start):
    path = tmp_path / f"fan.{ending}"
    assert run(*COMMAND, "--standard", "who2000", "-o", path).exit_code == 0
    assert path.read_bytes().startswith(start)


def test_counts_alone_are_not_standardised():
    result = run(*COMMAND, "--exposure", "none", "--standard", "segi")
    assert result.exit_code == 2 and "counts alone" in result.stderr

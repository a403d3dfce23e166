import io

import pandas as pd
import pytest

import apcinv
from tests.benchmarks.measure import mortality
from tests.cli.support import run

SAMPLES = ["--sample", "Land", "--sample", "Gender"]
DIFFERENCES = ["--difference", "Gender=AC", "--difference", "Land=AP"]


@pytest.fixture
def source(tmp_path):
    data = mortality(5, 6, 4)
    data["Land"] = (data["sample"] // 2).map({0: "north", 1: "south"})
    data["Gender"] = (data.pop("sample") % 2).map({0: "female", 1: "male"})
    data.to_csv(tmp_path / "d.csv", index=False)
    return tmp_path / "d.csv"


def model_of(source):
    return apcinv.APC(pd.read_csv(source), "cases", exposure="exposure", sample=["Land", "Gender"])


def saved(*arguments):
    result = run(*arguments, *SAMPLES, "--format", "csv")
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout))


def test_across_takes_the_files_own_column_name(source):
    expected = model_of(source).anova(across="Gender").to_frame().deviance
    assert saved("anova", source, "--across", "Gender").deviance.tolist() == pytest.approx(
        expected.tolist()
    )


def test_a_difference_for_each_column(source):
    expected = model_of(source).fit(difference={"Gender": "AC", "Land": "AP"}).to_frame().estimate
    assert saved("fit", source, *DIFFERENCES).estimate.tolist() == pytest.approx(expected.tolist())


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["fit", "--difference", "AC", "--difference", "Land=AP"], "COLUMN=DESIGN"),
        (["fit", "--difference", "Land=AC", "--difference", "Land=AP"], "two designs"),
        (["fit", "--difference", "race=AC"], "Choose from 'Land'"),
        (["anova", "--across", "race"], "Choose from 'Land'"),
    ],
)
def test_unclear_choices_are_refused(source, arguments, said):
    result = run(*arguments, source, *SAMPLES)
    assert result.exit_code == 2 and said in " ".join(result.stderr.split())


def test_the_report_has_a_table_for_each_column(source, tmp_path, monkeypatch):
    monkeypatch.setattr("apcinv.report.sections._figure", lambda *_, **__: "")  # they are slow
    result = run("report", source, *SAMPLES, *DIFFERENCES, "-o", tmp_path / "r.html")
    assert result.exit_code == 0, result.stderr
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "Not shown" not in page and page.count("model.anova(across=") == 2
    assert "share a period effect within each Land" in page

"""Invented tables in the manner of statistics offices."""

import pytest

import apcinv
from apcinv.reading.times import read_time


@pytest.mark.parametrize(
    "label",
    ["45 à 49 ans", "45 bis unter 50 Jahre", "De 45 a 49 años", "45-49岁", "[45-49]", "45-49²"],
)
def test_age_labels(label):
    span = read_time(label, "age")
    assert (span.lower, span.upper) == (45, 50)


def test_two_header_rows_and_years_once_a_block(tmp_path):
    file = tmp_path / "a.csv"
    rows = "Jahr,Alter,Gestorbene,\n,,Frauen,Männer\n2000,30,1,2\n,31,3,4\n2001,30,5,6\n,31,7,8\n"
    file.write_text(rows, encoding="utf-8")
    cases = apcinv.read(file).set_index(["sex", "age", "period"])["cases"]
    assert (cases["male", 31, 2001], cases["female", 31, 2000], cases.sum()) == (8, 3, 36)


def test_a_sex_code_is_no_age_and_footnotes_are_no_rows(tmp_path):
    file = tmp_path / "a.csv"
    rows = ",,,2000,2001\n30-34,1,men,1,2\n,2,women,3,4\n35-39,1,men,5,6\n,2,women,7,8\n"
    file.write_text(f"Deaths\n{rows}Footnotes:\n1,Invented.\n")
    cases = apcinv.read(file).set_index(["sex", "age", "period"])["cases"]
    assert (cases["female", "35-39", 2000], cases.sum()) == (7, 36)


@pytest.mark.parametrize("day", ["{}-12-31", "31.12.{}", "{}-01-01", "1.1.{}"])
def test_the_first_or_last_day_of_a_year_is_that_year(tmp_path, day):
    rows = "".join(f"{day.format(year)},30,5\n" for year in (2000, 2001))
    (tmp_path / "a.csv").write_text("year,age,deaths\n" + rows)
    assert apcinv.read(tmp_path / "a.csv")["period"].tolist() == [2000, 2001]

import pytest

from apcinv.errors import DataError
from tests.reading.support import read


def saved(path, *lines):
    path.write_text("\n".join(lines) + "\n")
    return path


def test_who_formats_are_summed_into_common_groups(tmp_path):
    header = "Country,Year,Sex,Frmat," + ",".join(f"Deaths{i}" for i in range(1, 27))
    fine, coarse = "9,2000,1,00,24," + "1," * 24 + "0", "9,2001,1,01,22," + "1," * 22 + ",,0"
    table = read(saved(tmp_path / "who.csv", header, fine, coarse))
    assert table.cases.sum() == 46 and {*table.sex} == {"male"}
    assert table.cases[table.age == "85+"].tolist() == [3, 1]


def test_ci5_codes_are_decoded_or_refused(tmp_path):
    lines = "id_code,sex,cancer_code,age,cases,py,year", "1,2,3,7,5,90,2000", "1,2,3,8,6,80,2000"
    assert read(saved(tmp_path / "a.csv", *lines)).age.tolist() == ["30-34", "35-39"]
    with pytest.raises(DataError, match="Row 4 has '20'"):
        read(saved(tmp_path / "b.csv", *lines, "1,2,3,20,6,80,2000"))


def test_nordpred_periods_cross_the_century(tmp_path):
    path = saved(tmp_path / "n.txt", "row.names,X93.97,X98.02", "30-34,1,2", "35-39,3,4")
    assert read(path).period.tolist() == ["1993-1997", "1998-2002"] * 2


def test_lexis_triangles_are_summed(tmp_path):
    head = "Examplia, Deaths (Lexis triangle)", "", "Year Age Cohort Female Male Total"
    rows = "2000 109 1891 1 2 3", "2000 109 1890 4 5 9", "2000 110+ . 6 8 14"
    assert read(saved(tmp_path / "d.txt", *head, *rows)).cases.tolist() == [5, 6, 7, 8]

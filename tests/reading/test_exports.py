"""Invented exports, in their sources' layouts, give their sums with no option."""

import pytest

import apcinv
from tests.reading.support import SAMPLES
from tests.support import quietly


@pytest.mark.parametrize(
    "name, second, cases, exposure",
    [
        ("hfd_birthsRR.txt", "hfd_exposRR.txt", 802_844, 22_347_861),
        ("gbd_number_only.csv", "gbd_population_2021.csv", 7444, 6_378_472),
        ("gbd_number_only.csv", "gbd_population_2019.csv", 7444, 6_378_472),
        ("gbd_chinese_names.csv", None, 7444, 6_378_472),
        ("wonder_natality.txt", None, 1936, None),
        ("who_portal.csv", None, 7444, 6_378_472),
        ("epi_APDY.csv", None, 3573, 3_168_856),
    ],
)
def test_sums(name, second, cases, exposure):
    folder = SAMPLES / "exports"
    with quietly():
        table = apcinv.read(folder / name, exposure=second and folder / second)
    assert table.cases.sum() == pytest.approx(cases, rel=1e-4)
    assert exposure is None or table.exposure.sum() == pytest.approx(exposure, rel=1e-4)


def test_codes_are_read_however_a_spreadsheet_wrote_them(tmp_path):
    rows = [f"1,1.0,{age}.0,{year},5,1000" for age in (1, 2, 3) for year in (2000, 2001)]
    lines = ["cancer_code,sex,age,year,cases,py", ",,(group),(year),(n),(years)", *rows]
    (tmp_path / "ci5.csv").write_text("\n".join(lines))
    with quietly():
        assert apcinv.read(tmp_path / "ci5.csv").age.unique().tolist() == ["0-4", "5-9", "10-14"]

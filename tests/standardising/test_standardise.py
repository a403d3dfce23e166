from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcinv
from apcinv.standardising.populations import STANDARDS

REFERENCE = Path(__file__).parents[1] / "reference"
TESTIS = apcinv.datasets.load("dk_testis_cancer")
LUNG = apcinv.datasets.load("us_lung_cancer")
MEN = LUNG.query("sex == 'male'")


def rates(data, **options):
    return apcinv.standardise(data, "cases", **options).to_frame().estimate.to_numpy()


@pytest.mark.parametrize("name", STANDARDS)
def test_rates_limits_and_change_match_r(name):
    assert sum(STANDARDS[name].weights) in (100_000, 1_000_000)
    fives = apcinv.regroup(TESTIS, age_width=5)
    runs = {
        "dk_testis": apcinv.standardise(fives, "cases", standard=name),
        "dk_testis_0_14": apcinv.standardise(TESTIS, "cases", standard=name, ages=(0, 14)),
        "us_lung_30plus": apcinv.standardise(LUNG, "cases", standard=name, sample="sex"),
    }
    for run, right in (
        pd.read_csv(REFERENCE / "asr_rates.csv").query("standard == @name").groupby("data")
    ):
        assert_allclose(
            runs[run].to_frame()[["estimate", "se", "lower", "upper"]],
            right.sort_values(["sex", "period"])[["asr", "se", "lower", "upper_tiwari"]],
            rtol=1e-8,
        )
    right = pd.read_csv(REFERENCE / "asr_eapc.csv").query("standard == @name")
    assert_allclose(runs["dk_testis"].change.iloc[:, 1:], right.iloc[:, 3:], rtol=1e-8)
    assert runs["dk_testis_0_14"].change.estimate.isna().all()
    assert "per 100,000, ages 30+" in str(runs["us_lung_30plus"])
    assert "ages 0-29" in " ".join(runs["us_lung_30plus"].notes)


def test_ways_to_write_the_same_ages():
    right, starts = rates(MEN), MEN.age.astype(str).str[:2].astype(int)
    for shift in (0, 2, 2.5):
        assert_allclose(rates(MEN.assign(age=starts + shift)), right)
    who = STANDARDS["who2000"]
    own = dict(zip(who.starts, who.weights, strict=True))
    assert_allclose(rates(MEN, standard=own), right)
    assert_allclose(rates(MEN, standard={f"{a}-{a + 4}": w for a, w in own.items()}), right)
    assert_allclose(rates(TESTIS), rates(apcinv.regroup(TESTIS, age_width=5)))


def test_rows_of_a_cell_are_summed_unless_one_is_a_total():
    assert_allclose(
        rates(LUNG),
        rates(
            LUNG.groupby(["age", "period"], observed=True)[["cases", "person_years"]]
            .sum()
            .reset_index()
        ),
    )
    with pytest.raises(apcinv.DataError, match="total 'Total'"):
        rates(pd.concat([LUNG, MEN.assign(sex="Total")]))
    with pytest.warns(apcinv.APCWarning, match="repeat one exposure"):
        rates(pd.concat([MEN, MEN]))


def test_missing_cells_and_weights():
    for holed in (MEN.iloc[1:], MEN.assign(cases=MEN.cases.where(MEN.index != MEN.index[0]))):
        with pytest.raises(apcinv.DataError, match="age 30-34 in 1975-1979"):
            rates(holed)
        with pytest.warns(apcinv.APCWarning, match="leaves out 1 rate"):
            assert_allclose(rates(holed, missing="drop"), rates(MEN)[1:])
    with pytest.raises(apcinv.DataError, match="lack the ages 40-44"):
        rates(MEN, standard={"30-39": 1, "45+": 1})
    with pytest.raises(apcinv.APCError, match="who2000"):
        rates(MEN, standard="world")


def test_forecasts_share_a_group_among_single_ages():
    data = apcinv.datasets.load("dk_mortality").query(
        "sex == 'male' and age >= 77 and period > 2004"
    )
    future = apcinv.forecast(apcinv.APC(data, "deaths", exposure="person_years").fit("AP"), 2)
    old = data.query("age >= 85").groupby("age").person_years.sum()
    weights = np.r_[[1000 / 5] * 3, [500 / 5] * 5, 500 * old / old.sum()]
    result = future.standardised("segi")
    assert_allclose(result.estimate, weights @ future.rates() / weights.sum())
    assert "part of 75-79" in " ".join(result.attrs["notes"])

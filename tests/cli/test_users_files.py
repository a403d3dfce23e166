"""Commands lead back to the user's own file, and take a survey as it was saved."""

import numpy as np
import pandas as pd
import pytest

import apcinv
from tests.cli.support import run
from tests.support import table


def survey():
    rng = np.random.default_rng(0)
    rows = {"age": rng.integers(20, 26, 400), "year": rng.integers(2000, 2004, 400)}
    return pd.DataFrame(rows).assign(agree=rng.integers(0, 2, 400), score=rng.normal(size=400))


def test_a_surveys_rows_without_a_response_or_an_age_need_no_option(tmp_path):
    rows = survey()
    rows.assign(score=rows.score.mask(rows.index < 3), age=rows.age.mask(rows.index == 5)).to_csv(
        tmp_path / "s.csv", index=False, na_rep="NA"
    )
    result = run("anova", tmp_path / "s.csv", "--response", "score", "--family", "gaussian")
    assert result.exit_code == 0 and "Dropped 3 rows" in result.output
    fit = apcinv.APC(rows.drop([0, 1, 2, 5]), "score", period="year", family="gaussian").fit()
    assert f" {fit.df_resid} " in result.stdout


def test_answers_of_0_or_1_are_not_taken_for_counts_in_silence():
    with pytest.warns(apcinv.APCWarning, match="binomial"):
        apcinv.APC(survey(), "agree", period="year")


def test_a_faulty_cell_of_a_matrix_is_named(tmp_path):
    matrix = table().pivot(index="age", columns="period", values="cases")
    matrix.loc[23, 1982] = 0
    matrix.to_csv(tmp_path / "m.csv")
    assert (
        "(age 23, period 1982)" in run("anova", tmp_path / "m.csv", "--family", "lognormal").output
    )


@pytest.mark.parametrize("titles", [100, 199])
def test_titles_may_outnumber_the_rows(tmp_path, titles):
    cells = table(3, 3)[["age", "period", "cases"]]
    (tmp_path / "t.csv").write_text("A note\n" * titles + cells.to_csv(index=False))
    assert apcinv.read(tmp_path / "t.csv").cases.sum() == cells.cases.sum()


def test_spss_codes_stand_in_for_partial_labels(tmp_path):
    pyreadstat, rows = pytest.importorskip("pyreadstat"), survey()
    rows["kids"] = rows.index % 10.0
    labels = {"kids": {8.0: "eight or more", 9.0: "don't know"}}
    pyreadstat.write_sav(rows, str(tmp_path / "s.sav"), variable_value_labels=labels)
    with pytest.warns(apcinv.APCWarning):
        found = apcinv.read(tmp_path / "s.sav").kids
    np.testing.assert_array_equal(found, rows.kids.mask(rows.kids == 9))

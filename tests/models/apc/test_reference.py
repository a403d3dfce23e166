"""Every row of the stored results from other programs, and the figures in Nielsen (2025)."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import apcinv
from tests.support import danish_mortality, model, quietly, reference, table

RESPONSES = {"taylor_ashe_claims": "paid", "us_lung_cancer": "cases"}


def bundled_model(name, family, **options):
    if name.startswith("dk_mortality_"):
        data = danish_mortality(int(name[-1]))
    else:
        data = apcinv.datasets.load(name)
    exposure = "person_years" if "person_years" in data else None
    response = RESPONSES.get(name, "deaths")
    return apcinv.APC(data, response, exposure=exposure, family=family, **options)


def cases(file, *keys):
    groups = reference(file).groupby(list(keys), sort=False)
    return [pytest.param(*key, rows, id="-".join(key)) for key, rows in groups]


@pytest.mark.parametrize("name, family, expected", cases("one_sample_tables", "data", "family"))
def test_one_sample_tables(name, family, expected):
    with quietly():
        result = bundled_model(name, family).anova().to_frame()
    assert result.index.tolist() == expected.design.tolist()
    assert_array_equal(result.df_resid, expected.df_resid)
    assert_allclose(result.deviance, expected.deviance, rtol=1e-6)
    assert_allclose(result.minus2_loglik, expected.minus2_loglik, rtol=1e-6)


@pytest.mark.parametrize("name, family, expected", cases("double_differences", "data", "family"))
def test_double_differences(name, family, expected):
    fitted = bundled_model(name, family)
    result = fitted.fit().to_frame().query("effect in ['age', 'period', 'cohort']")
    assert result.effect.tolist() == expected.effect.tolist()
    times = [
        getattr(fitted.lexis, f"{r.effect}s").iloc[r.position - 1] for r in expected.itertuples()
    ]
    assert_array_equal(result.time, times)
    assert_allclose(result[["estimate", "se"]], expected[["estimate", "se"]], rtol=0, atol=1e-4)


@pytest.mark.parametrize("name, family, expected", cases("two_sample_tables", "data", "family"))
def test_two_sample_tables(name, family, expected):
    family = family.replace("poisson", "quasipoisson")
    result = bundled_model(name, family, sample="sex").anova().to_frame()
    assert result.index.tolist() == expected.difference.tolist()
    assert_array_equal(result[["df_resid", "df"]], expected[["df_resid", "df"]])
    assert_allclose(result[["deviance", "statistic"]], expected[["deviance", "F"]], rtol=1e-7)


@pytest.mark.parametrize("name, expected", cases("mixed_frequency_parameters", "data"))
def test_mixed_frequency_parameters(name, expected):
    women = danish_mortality(int(name[-1])).query("sex == 'female'")
    result = apcinv.APC(women, "deaths", exposure="person_years").fit().to_frame()
    assert result.effect.tolist() == expected.effect.tolist()
    assert all(rows.time.is_monotonic_increasing for _, rows in result.groupby("effect"))
    assert_allclose(result[["estimate", "se"]], expected[["estimate", "se"]], rtol=0, atol=1e-6)


def test_degrees_of_freedom_of_the_papers_tables_2_to_5():
    data = table(13, 58, (5, 1), samples=2)
    data["F"] = np.sin(data.period / 7)
    designs = ["AP", "AC", "PC"]
    one = model(data[data.group == "a"], family="lognormal").anova(designs=designs).to_frame()
    assert one.df_resid.tolist() == [572, 684, 624, 583]
    assert one.df.tolist()[1:] == [112, 52, 11]

    both = model(data, family="lognormal", dispersion="separate")
    two = both.anova(designs=[*designs, "AC+F"]).to_frame()
    assert two.df_resid.tolist() == [1144, 1256, 1196, 1155, 1195]
    assert two.df.tolist()[1:] == [112, 52, 11, 51]
    against_series = both.anova(reference="AC+F", designs=["AC"]).to_frame()
    assert against_series.df_resid.tolist() == [1195, 1196]
    assert against_series.df["AC"] == 1

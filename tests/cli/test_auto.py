"""--family auto gives what the options that it names give."""

import io

import numpy as np
import pandas as pd
import pytest

import apcinv
from apcinv.cli import main
from tests.cli.support import run, survey
from tests.diagnostics.test_persons import people
from tests.validation.choosing import running_on


def cells(noise=None, seed=1):
    """A table of two samples without a cohort effect. `noise` draws counts from their means."""
    index = pd.MultiIndex.from_product([["a", "b"], range(40, 65), range(1990, 2010)])
    data = index.to_frame(index=False, name=["group", "age", "period"])
    mean, rng = (
        30 * np.exp(0.2 * (data.age - 40) + 0.01 * (data.period - 1990)),
        np.random.default_rng(seed),
    )
    deaths = rng.poisson(mean) if noise is None else noise(rng, mean, data.group == "b")
    return data.assign(deaths=deaths, person_years=1e6)


TABLES = {
    "poisson": None,
    "quasipoisson": lambda rng, mean, _: 3 * rng.poisson(mean / 3),
    "quasipoisson --dispersion separate": lambda rng, mean, b: (
        (1 + 3 * b) * rng.poisson(mean / (1 + 3 * b))
    ),
    "quasipoisson --cov-type HC1": lambda rng, mean, _: rng.poisson(
        mean * rng.lognormal(0, 0.1, len(mean))
    ),
    "quasipoisson --cov-type serial": lambda rng, mean, _: rng.poisson(
        mean * np.exp(0.05 * running_on(rng, len(mean), 0.7, periods=20))
    ),
}


def check(command, data, options, expected, tmp_path):
    data.to_csv(tmp_path / "d.csv", index=False)
    arguments = [command, tmp_path / "d.csv", *options.split(), "--design", "AP", "--format", "csv"]
    auto, named = (run(*arguments, "--family", *family.split()) for family in ("auto", expected))
    assert auto.exit_code == 0, auto.output
    assert f"--family auto chose --family {expected}." in " ".join(auto.stderr.split())
    assert auto.stdout == named.stdout


@pytest.mark.parametrize("expected", TABLES)
def test_each_kind_of_noise_gets_its_remedy(expected, tmp_path):
    check("anova", cells(TABLES[expected]), "--sample group", expected, tmp_path)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--response score", "gaussian"),
        ("--response score --age-width 2", "gaussian"),
        ("--response vote", "binomial"),
        ("--response score --event 10", "binomial"),
    ],
)
def test_survey_rows_are_not_taken_for_counts(options, expected, tmp_path):
    check("fit", survey(), options, expected, tmp_path)


def test_persons_who_depart_from_the_model_get_robust_errors(tmp_path):
    check("anova", people(rise=0.3), "--response y", "gaussian --cov-type HC1", tmp_path)
    panel, options = (
        people(300, waves=5, correlation=0.6),
        "--response y --person id --panel random",
    )
    check("anova", panel, options, "gaussian --cluster id", tmp_path)


def test_the_users_own_options_stand(tmp_path):
    data = cells(TABLES["quasipoisson --dispersion separate"])
    check("anova", data, "--sample group --dispersion common", "quasipoisson", tmp_path)
    expected = "quasipoisson --dispersion separate"
    check("anova", cells(), "--sample group --dispersion separate", expected, tmp_path)


def test_each_stratum_names_its_own_model():
    result = run("anova", "us_lung_cancer", "--by", "sex", "--family", "auto", "--design", "AC")
    assert "female: Quasi-Poisson" in result.stdout and "\nmale: Poisson" in result.stdout


@pytest.mark.parametrize(
    ("view", "flags", "options"),
    [
        ("drifts", ["--ref-age", "50-54"], {"ref_age": "50-54"}),
        ("carstensen", ["--ref-cohort", "1930"], {"ref_cohort": 1930}),
        ("detrend", ["--method", "weighted", "--scale", "response"], {"method": "weighted"}),
    ],
)
def test_effects_are_the_views_of_the_chosen_model(lung, view, flags, options):
    arguments = ["effects", "us_lung_cancer", "--where", "sex=female", "--view", view, *flags]
    found = pd.read_csv(io.StringIO(run(*arguments, "--format", "csv").stdout))
    women = lung.query("sex == 'female'")
    fit = apcinv.APC(women, "cases", exposure="person_years", family="quasipoisson").fit()
    expected = getattr(apcinv, view)(fit, **options).to_frame(scale="response")
    numbers = ["estimate", "se", "lower", "upper"]
    assert found[numbers].to_numpy() == pytest.approx(expected[numbers].to_numpy())


def test_the_counts_may_be_the_weights_too():
    arguments = ["effects", "be_lung_cancer", "--family", "lognormal", "--weights", "deaths"]
    found = run(*arguments)
    assert found.exit_code == 0 and found.stdout == run(*arguments, "--response", "deaths").stdout


def test_effects_as_a_figure(tmp_path):
    result = run("effects", "be_lung_cancer", "--view", "detrend", "-o", tmp_path / "e.png")
    assert (tmp_path / "e.png").read_bytes().startswith(b"\x89PNG")
    assert "start and end at zero" in " ".join(result.stderr.split())
    refused = run("effects", "us_lung_cancer", "--by", "sex", "-o", tmp_path / "e.png")
    assert refused.exit_code == 2 and "--sample" in refused.stderr


def test_an_option_of_another_view_is_refused():
    result = run("effects", "be_lung_cancer", "--ref-cohort", "1900")
    assert result.exit_code == 2 and "--ref-cohort is for --view carstensen" in result.stderr


def test_help_lists_each_option_once_under_its_purpose():
    text = run("anova", "--help").stdout
    under = {part.split(":")[0]: part for part in text.split("\n\n")}
    assert "  --where " in under["Which rows to use"] and "  --family " in under["The model"]
    for option in main.commands["anova"].params:
        assert option.name == "source" or text.count(f"  {', '.join(option.opts)} ") == 1

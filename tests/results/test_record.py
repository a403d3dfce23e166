"""A warning travels with the fit into everything that is made from it."""

import pickle

import pytest
from click.testing import CliRunner

import apcinv
from apcinv._utils.records import record_of
from apcinv.cli import main
from apcinv.notes import Weight
from tests.support import quietly

RATE = {"exposure": "person_years"}
BEND = "period[1980] - 2*period[1985] + period[1990]"
MADE = {
    "summary": lambda fit: fit.summary(),
    "one sample": lambda fit: fit.sample("male").summary(),
    "detrend": lambda fit: apcinv.detrend(fit).summary(),
    "drifts": lambda fit: apcinv.drifts(fit).summary(),
    "carstensen": lambda fit: apcinv.carstensen(fit).summary(),
    "heuristic": lambda fit: apcinv.heuristic(fit, age=70, period=2000).rates().summary(),
    "hypothesis": lambda fit: apcinv.hypothesis(fit, BEND).summary(),
    "side_by_side": lambda fit: apcinv.side_by_side([fit]),
    "views side by side": lambda fit: apcinv.side_by_side([apcinv.intrinsic(fit)]),
    "forecast": lambda fit: apcinv.forecast(fit, 1).summary(),
}


def warnings_of(table):
    return [note for note in table.notes if note.weight == Weight.WARNING]


@pytest.fixture(scope="module")
def overdispersed():
    deaths = apcinv.datasets.load("dk_mortality")
    deaths = apcinv.regroup(
        deaths, age_width=5, period_width=5, ages=(40, 89), periods=(1975, 2009)
    )
    return apcinv.APC(deaths, "deaths", sample="sex", **RATE)


@pytest.mark.parametrize("made", MADE)
def test_the_tables_warning_is_in_everything_made_from_the_fit(overdispersed, made):
    said = warnings_of(overdispersed.anova(designs=["AC"]))[0]
    assert [each[:2] for each in said.remedies] == [("family", "quasipoisson")]
    assert any(note.endswith(said) for note in warnings_of(MADE[made](overdispersed.fit())))


def test_a_sound_fit_carries_no_warning(belgium):
    fit = apcinv.APC(belgium, "deaths", **RATE).fit()
    assert not warnings_of(fit.summary()) + warnings_of(apcinv.detrend(fit).summary())


def test_other_kinds_of_fit_hand_their_warnings_on(lung):
    with quietly():
        posterior = apcinv.BayesAPC(lung.query("sex == 'male'"), "cases", **RATE).fit(
            draws=8, seed=0
        )
    lee_carter = apcinv.LeeCarter(lung, "cases", sample="sex", **RATE).fit()
    for fit, words in [(posterior, "not converged"), (lee_carter, "quasipoisson")]:
        for table in (fit.summary(), apcinv.forecast(fit, 1).summary()):
            assert words in " ".join(warnings_of(table))
        assert record_of(pickle.loads(pickle.dumps(fit))).warnings == record_of(fit).warnings


@pytest.mark.parametrize("more", [[], ["--format", "markdown"], ["--by", "sex"]])
@pytest.mark.parametrize("command", ["anova", "fit"])
def test_the_command_line_advises_its_own_flags(command, more):
    result = CliRunner().invoke(main, [command, "dk_mortality", "--ages", "60-89", *more])
    assert "--family quasipoisson" in " ".join(result.output.split())
    assert "family=" not in result.output

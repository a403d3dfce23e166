import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline
from statsmodels.tools.numdiff import approx_hess3

import apcinv
from apcinv.inference.solving import bilinear
from tests.support import (
    TESTIS_KNOTS,
    TESTIS_REFERENCES,
    danish_testis,
    model,
    quietly,
    reference,
    table,
)

FORMS = ["APa", "ACa", "APaC", "APCa", "APaCa"]
KNOTS = {
    "age": [20, 26, 33, 39],
    "period": [1980, 1990, 1997, 2004],
    "cohort": [1941, 1955, 1970, 1984],
}
REFERENCES = {"ref_age": 26, "ref_period": 1990, "ref_cohort": 1955}
TRUTH = {
    "age": [-5, -4.5, -4.4, -4],
    "period": [-0.6, 0, 0.9, 0.2],
    "cohort": [0.7, 0, 0.5, -0.8],
    "period_interaction": [0.2, 1, 1.3, 0.4],
    "cohort_interaction": [1.8, 1, 0.3, 0.1],
}


def lee_carter(data, **options):
    return apcinv.LeeCarter(data, "cases", exposure=data.columns[3], **options)


def curve(name, values, times):
    return CubicSpline(KNOTS["age" if "_" in name else name], values, bc_type="natural")(times)


def log_rates(data, values):
    total = curve("age", values["age"], data.age)
    for name, times in {"period": data.period, "cohort": data.period - data.age}.items():
        if name in values:
            multiplier = values.get(f"{name}_interaction", [1] * 4)
            total = total + curve(name, values[name], times) * curve("_", multiplier, data.age)
    return total


def truth_of(form):
    names = {
        "period": "P",
        "cohort": "C",
        "period_interaction": "Pa",
        "cohort_interaction": "Ca",
        "age": "A",
    }
    return {name: values for name, values in TRUTH.items() if names[name] in form}


def simulated(form, seed=0):
    data = table(20, 25, size=2_000_000)
    return data.assign(
        cases=np.random.default_rng(seed).poisson(
            data.exposure * np.exp(log_rates(data, truth_of(form)))
        )
    )


@pytest.fixture(scope="module")
def testis():
    return lee_carter(danish_testis(), splines=apcinv.Splines(**TESTIS_KNOTS))


@pytest.mark.parametrize(
    "row", reference("lee_carter_dk_testis_cancer").to_dict("records"), ids=FORMS
)
def test_no_worse_than_epi(testis, row):
    with quietly():
        fit = testis.fit(row["model"], **TESTIS_REFERENCES)
    assert fit.converged
    np.testing.assert_allclose(max(fit.deviance - row["deviance"], 0), 0, atol=1e-3)
    assert fit.df_resid == row["df_resid"] + (row["model"] == "APaCa")
    data = danish_testis()
    mean = fit.predict(data)
    deviance = 2 * np.sum(data.cases * np.log(data.cases.clip(lower=1) / mean) - data.cases + mean)
    assert deviance == pytest.approx(fit.deviance)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_known_curves_are_recovered_with_the_errors_of_a_numerical_hessian(form):
    data, truth = simulated(form), truth_of(form)
    frame = lee_carter(data, splines=apcinv.Splines(**KNOTS)).fit(form, **REFERENCES).to_frame()
    at_knots = {}
    for name, values in truth.items():
        rows = frame[frame.effect == name]
        assert (np.abs(rows.estimate - curve(name, values, rows.time)) <= 4 * rows.se + 1e-9).all()
        at_knots[name] = rows[rows.time.isin(KNOTS["age" if "_" in name else name])]
    knots = pd.concat(at_knots.values())
    free = (knots.se > 1e-12).to_numpy()

    def loss(parameters):
        values = knots.estimate.to_numpy().copy()
        values[free] = parameters
        mean = data.exposure * np.exp(
            log_rates(data, dict(zip(truth, values.reshape(-1, 4), strict=True)))
        )
        return np.sum(mean - data.cases - data.cases * np.log(mean / data.cases))

    hessian = approx_hess3(knots.estimate[free].to_numpy(), loss, epsilon=1e-4)
    assert_allclose(knots.se[free], np.sqrt(np.diag(np.linalg.inv(hessian))), rtol=1e-4)


def test_the_analytic_hessian_equals_a_numerical_one_away_from_the_optimum():
    fitted = lee_carter(table(6, 7), splines=apcinv.Splines(age=3, period=3), cohort_interaction=4)
    with quietly():
        fitted.fit("APa")
    problem = next(iter(fitted._forms._searches.values())).each[0]._model("APaCa")
    point = np.random.default_rng(0).normal(0, 0.3, problem.spans[-1].stop)
    point[problem.spans[0]] -= 5
    information = problem.derivatives(*problem.linearise(point))[1]
    numerical = approx_hess3(point, lambda x: problem.loss(problem.linearise(x)[0]), epsilon=1e-3)
    assert_allclose(information, numerical, atol=1e-5 * np.abs(information).max())


def test_one_parameter_a_group_recovers_a_rank_one_table_and_each_sample():
    data = table(6, 8, samples=2)
    b, k = np.array([1, 0.5, -0.2, 2, 1.1, 0.7]), np.sin(np.arange(8))
    sign = np.where(data.group == "a", 1, -1)
    data["cases"] = data.exposure * np.exp(-5 + sign * b[data.age - 20] * k[data.period - 1980])
    fit = lee_carter(data, sample="group").fit("APa", ref_age=20, ref_period=1980)
    frame = fit.to_frame().set_index(["sample", "effect"]).sort_index(kind="stable").estimate
    assert_allclose(frame["b", "period_interaction"], b, atol=1e-7)
    assert_allclose(frame["b", "period"], -k, atol=1e-7)
    assert fit.df_resid == 2 * (48 - 6 - 5 - 7)


def test_limits_by_the_delta_method_and_by_seeded_simulation_agree():
    data = simulated("APaC")
    fit = lee_carter(data, splines=apcinv.Splines(**KNOTS), family="quasipoisson").fit("APaC")
    rows = pd.DataFrame({"age": [22.5, 41], "period": [1985.5, 2006], "exposure": 1e5})
    delta, drawn = (
        fit.predict_limits(rows, method=m, draws=20_000) for m in ("delta", "simulation")
    )
    assert (np.abs(drawn - delta).max(axis=1) < 0.15 * delta.se).all()
    assert drawn.equals(fit.predict_limits(rows, method="simulation", draws=20_000))


def test_a_model_close_to_unidentified_warns():
    data = table(20, 25, size=200_000)
    additive = {name: TRUTH[name] for name in KNOTS}
    data["cases"] = np.random.default_rng(0).poisson(
        data.exposure * np.exp(log_rates(data, additive))
    )
    with pytest.warns(apcinv.APCWarning, match="close to unidentified"):
        lee_carter(data, splines=apcinv.Splines(**KNOTS)).fit("APaC")


def test_failure_to_converge_is_never_silent(monkeypatch):
    monkeypatch.setattr(bilinear, "MAX_ITERATIONS", 1)
    with pytest.warns(apcinv.APCWarning, match="did not converge"):
        assert not lee_carter(simulated("APa")).fit().converged


def test_a_cohort_without_events_is_fitted_as_zero():
    data = simulated("ACa").query("age < 28 and period < 1990")
    data.loc[data.period - data.age == 1953, "cases"] = 0
    with pytest.warns(apcinv.APCWarning, match="cohort 1953"):
        fit = lee_carter(data).fit("ACa")
    assert fit.converged and fit.predict(data)[data.cases == 0].item() == 0
    assert fit.to_frame().query("se != se").time.tolist() == [1953]


def test_the_table_and_the_figure():
    data, splines = simulated("APaCa"), apcinv.Splines(**KNOTS)
    fitted = lee_carter(data, splines=splines)
    with pytest.warns(apcinv.APCWarning, match="APCa did not"):  # it has no maximum on these data
        frame = fitted.anova().to_frame()
    fit = fitted.fit("APaCa")
    assert set(frame.index) == {*FORMS, "AP", "AC", "APC"} and frame.deviance.idxmin() == "APaCa"
    assert frame[["pvalue", "adjusted_pvalue"]].isna().all(axis=None)
    assert_allclose(frame.statistic[1:], frame.deviance[1:] - fit.deviance)
    assert frame.deviance["APC"] == pytest.approx(model(data, splines=splines).fit().deviance)
    assert len(apcinv.plot.effects(fit).axes) == 5 and "converged after" in str(fit.summary())

"""The ordered logit, against statsmodels and dense algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import apcinv
from apcinv.errors import APCError

FORMULA, CUTS = "y ~ apc(age, period) + x", ["threshold_2/3", "threshold_3/4"]


def answers(n=900, seed=0, spread=0.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"age": rng.integers(0, 4, n), "period": rng.integers(0, 3, n) + 2000})
    data = data.assign(x=rng.normal(size=n), sex=rng.choice(["f", "m"], n))
    data = data.assign(psu=rng.integers(0, 60, n), w=rng.uniform(0.5, 2, n))
    noise = rng.logistic(size=n) * np.exp(spread * data.x)
    latent = 0.5 * data.x + 0.2 * data.age + 0.4 * (data.sex == "f") + noise
    return data.assign(y=1 + np.digitize(latent, [-0.8, 0.4, 1.6]), stratum=data.psu // 4)


def model(data, family="ordinal", **options):
    return apcinv.APC.from_formula(FORMULA, data, family=family, **options)


def design(data, difference="APC"):
    return model(data, "gaussian", sample="sex").design_matrix(difference=difference)


def derivatives(data, columns, params, weights):
    """The rows' weighted scores by a complex step, and the information by differences."""

    def scores(at):
        ends = np.r_[-50, 0, at[-2:], 50][:, None] + 1e-20j * np.eye(5, len(at), len(at) - 4)
        ends[[0, 1, 4]] = ends[[0, 1, 4]].real
        predictor = (columns @ at[:-2])[:, None] + 1e-20j * np.pad(columns, [(0, 0), (0, 2)])
        upper, lower = (1 / (1 + np.exp(predictor - ends[data.y - k])) for k in (0, 1))
        return weights[:, None] * np.log(upper - lower).imag / 1e-20

    steps = 1e-5 * np.eye(len(params))
    information = [(scores(params - h) - scores(params + h)).sum(axis=0) / 2e-5 for h in steps]
    return scores(params), np.array(information)


def design_meat(data, scores):
    totals = pd.DataFrame(scores).groupby(data.psu).sum()
    centred = totals - totals.groupby(totals.index // 4).transform("mean")
    return 4 / 3 * centred.to_numpy().T @ centred.to_numpy()


def test_it_matches_statsmodels():
    data, difference = answers(400), "1"
    fit = model(data, sample="sex").fit(difference=difference)
    columns = design(data, difference).drop(columns="level")
    theirs = OrderedModel(data.y, columns, distr="logit")
    cuts = np.r_[0, fit.params[CUTS]] - fit.params["level"]
    ours = np.r_[fit.params[columns.columns], cuts[0], np.log(np.diff(cuts))]
    assert theirs.loglike(ours) == pytest.approx(fit.llf, abs=1e-8)
    assert np.abs(theirs.score(ours)).max() < 1e-5
    errors = np.sqrt(np.diag(np.linalg.inv(-theirs.hessian(ours))))
    np.testing.assert_allclose(fit.bse[[*columns, "level"]], errors[:-2], rtol=1e-4)
    np.testing.assert_allclose(fit.predict(data), theirs.predict(ours), atol=1e-10)
    assert fit.aic == pytest.approx(-2 * fit.llf + 2 * len(ours))


def test_the_design_covariance_and_test_match_dense_algebra():
    data = answers(600)
    survey = model(data, sample="sex", survey_weights="w", cluster="psu", strata="stratum")
    big, small = survey.fit(difference="t"), survey.fit(difference="1")
    columns, weights = design(data, "t"), (data.w / data.w.mean()).to_numpy()
    names = [*columns, *CUTS]
    scores, information = derivatives(data, columns.values, big.params[names].values, weights)
    assert np.abs(scores.sum(axis=0)).max() < 1e-7
    bread = np.linalg.inv(information)
    wanted = bread @ design_meat(data, scores) @ bread
    np.testing.assert_allclose(big.cov_params().loc[names, names], wanted, rtol=1e-5, atol=1e-9)

    null = small.params.reindex(names, fill_value=0).to_numpy()
    scores, information = derivatives(data, columns.values, null, weights)
    kept, matrix = np.ix_(*[np.isin(names, small.params.index)] * 2), np.linalg.inv(information)
    matrix[kept] -= np.linalg.inv(information[kept])
    total, product = scores.sum(axis=0), matrix @ design_meat(data, scores)
    first, second = np.trace(product), np.trace(product @ product)
    row = apcinv.compare(small, big).to_frame().iloc[1]
    assert row.effective_df == pytest.approx(first**2 / second, rel=1e-5)
    statistic = total @ matrix @ total * first / second * small.df_resid / len(data)
    assert row.statistic == pytest.approx(statistic, rel=1e-5)


def test_replicate_weights_match_refits_by_hand():
    data, names = answers(300), ["x", *CUTS]
    columns = {f"r{r}": data.w * (data.psu % 4 != r) for r in range(4)}
    options = {"replicate_weights": list(columns), "replicate_scale": "jk1"}
    fit = model(data.assign(**columns), survey_weights="w", **options).fit("Ad")
    refits = [
        model(data[data.psu % 4 != r], survey_weights="w").fit("Ad").params[names] for r in range(4)
    ]
    wanted = np.sqrt(0.75 * ((pd.DataFrame(refits) - fit.params[names]) ** 2).sum())
    np.testing.assert_allclose(fit.bse[names], wanted, rtol=1e-6)


def test_margins_are_the_answers_mean_probabilities_with_delta_method_errors():
    data = answers(300)
    fit = model(data).fit("Ad")
    columns = model(data, "gaussian").design_matrix("Ad").assign(x=1.0)
    names = [*columns, *CUTS]

    def means(at):
        below = expit(np.r_[-50, 0, at[-2:], 50] - (columns.values @ at[:-2])[:, None])
        return np.diff(below).mean(axis=0)

    at, frame = fit.params[names].values, apcinv.margins(fit, "x", at={"x": [1]}).to_frame()
    slopes = np.array([(means(at + h) - means(at - h)) / 2e-6 for h in 1e-6 * np.eye(len(at))])
    variances = np.diag(slopes.T @ fit.cov_params().loc[names, names].values @ slopes)
    assert frame.effect.tolist() == ["y = 1", "y = 2", "y = 3", "y = 4"]
    np.testing.assert_allclose([frame.estimate, frame.se**2], [means(at), variances], rtol=1e-6)


def test_each_answer_has_its_own_panel_of_dots():
    data = answers(300).assign(x=lambda rows: rows.sex)
    view = apcinv.margins(model(data).fit("A"), "x")
    figure = apcinv.plot.effects(view)
    for ax, (name, rows) in zip(figure.axes, view.to_frame().groupby("effect"), strict=True):
        drawn = np.concatenate([line.get_xdata() for line in ax.lines])
        assert ax.get_title("left") == name
        assert np.isin(rows.estimate, drawn).all()


def test_the_diagnostic_is_the_score_test_of_thresholds_that_move():
    data = answers(300)
    ordered = apcinv.APC(data, "y", family="ordinal")
    fit, age, y = ordered.fit("tA"), data.age.to_numpy(), data.y.to_numpy()

    def loglik(at):
        ends = np.column_stack(
            [0 * age - 50, 0 * age, at[2:4] + np.outer(age, at[4:]), 0 * age + 50]
        )
        below = expit(ends - (at[0] + at[1] * age)[:, None])
        return np.log(np.diff(below)[np.arange(len(y)), y - 1]).sum()

    at = np.r_[np.polyfit(age, fit.predictor, 1)[::-1], fit.params[CUTS], 0, 0]
    score = approx_fprime(at, loglik, centered=True)
    found = ordered.anova(reference="tA", designs=["1"]).diagnostics.loc["proportional_odds"]
    assert found.df == 2
    assert found.statistic == pytest.approx(
        -score @ np.linalg.solve(approx_hess(at, loglik), score), rel=1e-3
    )


def test_counts_as_weights_give_what_the_persons_give():
    data = answers()
    counts = data.groupby(["age", "period", "y"]).size().reset_index(name="n")
    order = ["never", "seldom", "often", "always"]
    counts["y"] = pd.Categorical.from_codes(counts.y - 1, order, ordered=True)
    whole = apcinv.APC(data, "y", family="ordinal").fit()
    fit = apcinv.APC(counts, "y", family="ordinal", weights="n").fit()
    np.testing.assert_allclose([fit.params, fit.bse], [whole.params, whole.bse], atol=1e-8)
    assert list(fit.fittedvalues) == order
    models = [
        apcinv.APC(data, "y", family="ordinal"),
        apcinv.APC(counts, "y", family="ordinal", weights="n"),
    ]
    persons, rows = (each.anova(designs=["AP"], cov_type="HC1") for each in models)
    np.testing.assert_allclose(rows.diagnostics, persons.diagnostics, rtol=1e-6)


def test_a_cohort_with_only_the_highest_answer_is_set_aside():
    data = answers(400)
    is_corner = (data.age == 0) & (data.period == 2002)
    data.loc[is_corner, "y"] = 4
    with pytest.warns(UserWarning, match="only the highest"):
        fit = model(data).fit()
    rest = model(data[~is_corner]).fit()
    assert fit.llf == pytest.approx(rest.llf)
    np.testing.assert_allclose(fit.bse[["x", *CUTS]], rest.bse[["x", *CUTS]], rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"cluster": "psu"}])
@pytest.mark.parametrize("spread", [0, 0.4])
def test_the_diagnostic_finds_odds_that_are_not_proportional(spread, options):
    notes = model(answers(spread=spread), **options).fit().summary().notes
    assert any("not proportional" in note for note in notes) == bool(spread)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda d: model(d.assign(y=d.y / 2)), "not a whole number"),
        (lambda d: model(d.assign(y=d.y.map(dict(enumerate("_abcd"))))), "no known order"),
        (lambda d: model(d.assign(y=d.y // 3)), "2 distinct answers"),
        (lambda d: model(d, exposure="w"), "no exposure"),
        (lambda d: model(d.assign(y=np.digitize(d.x, [-1, 0, 1]))).fit(), "no finite estimate"),
        (lambda d: model(d).fit(cov_type="serial"), "serial"),
        (lambda d: apcinv.forecast(model(d).fit(), 1), "ordered answers"),
        (lambda d: apcinv.LeeCarter(d, "y", family="ordinal"), "ordinal|ordered answers"),
    ],
)
def test_what_has_no_meaning_is_refused(call, words):
    with pytest.raises(APCError, match=words):
        call(answers(200))

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import apcinv
from tests.support import dummies, from_formula, model, people, quietly, table, tables


@pytest.fixture(scope="module")
def regular():
    return model(table(6, 6, (5, 5)), family="lognormal").fit()


def refusal(fit, text):
    with pytest.raises(apcinv.NotIdentifiedError) as caught:
        apcinv.hypothesis(fit, text)
    reason, _, suggestion = str(caught.value).partition("can be tested is: ")
    return reason, suggestion


def test_equal_period_effects_are_refused_and_a_double_difference_is_tested(regular):
    reason, suggestion = refusal(regular, "period[1990] = period[1995]")
    assert "shared linear trend" in reason and "level" not in reason
    assert suggestion == "period[1990] - 2*period[1995] + period[2000] = 0"
    test, row = apcinv.hypothesis(regular, suggestion), regular.to_frame().loc["dd_period_2000"]
    assert (test.estimate, test.se, test.pvalue) == pytest.approx(
        (row.estimate, row.se, row.pvalue)
    )
    assert (test.expression, test.df) == (sympy.Symbol("dd_period_2000"), 1)
    assert "level of the age effect" in refusal(regular, "age[30] = 0")[0]


def test_a_plain_double_difference_is_refused_on_five_by_one_data():
    fit = model(table(6, 20, (5, 1))).fit()
    reason, suggestion = refusal(fit, "period[1990] - 2*period[1991] + period[1992] = 0")
    assert "micro effect" in reason and "trend" not in reason
    assert len(apcinv.hypothesis(fit, suggestion).expression.free_symbols) == 1
    macro = apcinv.hypothesis(fit, "period[1980] - 2*period[1985] + period[1990]").expression
    assert macro == sum(sympy.Symbol(f"dd_period_{year}") for year in range(1986, 1991))


@pytest.mark.parametrize("family", ["gaussian", "lognormal"])
def test_dropping_a_block_gives_the_tables_f(family):
    fitted = model(table(6, 6, samples=2), family=family)

    def bend(sample, year):
        return " + ".join(f"{w}*period[{sample}, {year + i}]" for i, w in enumerate([1, -2, 1]))

    equal = [f"{bend('a', year)} = {bend('b', year)}" for year in range(1980, 1984)]
    none = [f"{text} = 0" for text in equal]
    for restrict, texts in [("difference", equal + equal[:1]), ("both", none)]:
        test, row = (
            apcinv.hypothesis(fitted.fit(), texts),
            fitted.anova(restrict=restrict).to_frame().loc["AC"],
        )
        assert (test.statistic, test.df, test.pvalue) == pytest.approx(
            (row.statistic, row.df, row.pvalue)
        )


@settings(max_examples=20)
@given(tables(), st.integers(0, 10_000), st.booleans())
def test_the_decision_agrees_with_the_row_space_of_the_dummies(data, seed, from_cells):
    rng, fit = np.random.default_rng(seed), model(data).fit()
    times = {"age": data.age, "period": data.period, "cohort": data.period - data.age}
    names = [f"{scale}[{time}]" for scale, values in times.items() for time in np.unique(values)]
    columns = np.hstack([dummies(values) for values in times.values()])
    first, second, *others = columns[rng.choice(len(data), 4, replace=False)]
    weights = first - second + 2 * (others[0] - others[1])
    if not from_cells:
        weights[np.isin(np.arange(len(names)), rng.choice(len(names), 1))] += 1
        weights[len(names) - 1] -= 1
    text = (
        " + ".join(f"{w:g}*{name}" for w, name in zip(weights, names, strict=True) if w) + " = 0.25"
    )
    full = np.column_stack([columns, np.ones(len(data))])
    solution = np.linalg.lstsq(full.T, [*weights, 0], rcond=None)[0]
    if np.allclose(full.T @ solution, [*weights, 0]):
        test = apcinv.hypothesis(fit, text)
        assert test.estimate == pytest.approx(solution @ fit.predictor - 0.25)
        assert float(
            test.expression.subs({sympy.Symbol(k): v for k, v in fit.params.items()})
        ) == pytest.approx(test.estimate)
        assert not test.expression.atoms(sympy.Float)
    else:
        assert apcinv.hypothesis(fit, refusal(fit, text)[1]).df == 1


def test_slopes_that_cancel_across_scales_can_be_tested(regular):
    test = apcinv.hypothesis(
        regular, "(period[1985] - period[1980] + cohort[1940] - cohort[1935]) / 5"
    )
    assert test.expression == sympy.Symbol("period_cohort_slope") / 5


def test_samples_have_trends_of_their_own_even_under_a_common_effect():
    fit = model(table(samples=2)).fit(difference="AC")
    reason, suggestion = refusal(fit, "age[a, 22] - age[a, 21] = age[b, 22] - age[b, 21]")
    assert "in each sample by itself" in reason
    assert apcinv.hypothesis(fit, suggestion).expression == 2 * sympy.Symbol("diff[a]:dd_age_23")
    with pytest.raises(apcinv.APCError, match="already settles"):
        apcinv.hypothesis(
            fit, suggestion.replace("age", "period").replace(" 2", " 198").replace("198*", "2*")
        )


def test_covariates_splines_and_groups_without_events():
    fit = from_formula("x + kind", people(2), differing=["x"], cluster="school").fit()
    test = apcinv.hypothesis(fit, "x[a] = x[b]")
    assert test.pvalue == pytest.approx(fit.pvalues["diff[a]:x"])
    assert apcinv.hypothesis(fit, "covariate['kind[T.q]']").se == pytest.approx(
        fit.bse["kind[T.q]"]
    )
    smooth = model(table(6, 20, (5, 1)), splines=apcinv.Splines(age=4, period=4, cohort=4)).fit()
    assert apcinv.hypothesis(smooth, "period[1985.5] - 2*period[1986.5] + period[1987.5]").df == 1
    with quietly():
        sparse = apcinv.APC(apcinv.datasets.load("uk_mesothelioma"), "deaths").fit("AC")
    assert "no events" in refusal(sparse, "cohort[1878] - 2*cohort[1879] + cohort[1880]")[0]


@pytest.mark.parametrize(
    "text, message",
    [
        ("__import__('os').getcwd()", "expected an operator"),
        ("age[20] * age[25]", "expected a number"),
        ("age[20] / 0", "other than zero"),
        ("age[20] > 0", "at '> 0'"),
        ("(" * 200 + "age[20]", "fewer brackets"),
        ("9e99 * " * 500 + "age[20]", "ordinary size"),
        ("age[20] = age[21]", "terms cancel"),
        ("age[90]", "20 to 45"),
        ("period[women, 1990]", "sample 'women'"),
        ("year[1990]", "names 'year'"),
        (["age[20] - 2*age[25] + age[30] = 0 = 1"], "terms cancel"),
        ([f"age[20] - 2*age[25] + age[30] = {value}" for value in (0, 1)], "contradict"),
    ],
    ids=range(12),
)
def test_text_that_is_no_linear_restriction(regular, text, message):
    with pytest.raises(apcinv.APCError, match=message):
        apcinv.hypothesis(regular, text)


def test_each_link_of_a_chain_is_shown_as_its_own_equation():
    fit = apcinv.APC(
        apcinv.datasets.load("be_lung_cancer"), "deaths", exposure="person_years"
    ).fit()
    first, second = "dd_period_1965-1969", "dd_period_1970-1974"
    lines = str(apcinv.hypothesis(fit, f"{first} = {second} = 0")).splitlines()
    (link,), (last,) = ([s for s in lines if s.startswith(t)] for t in (first, f"{second} = 0"))
    assert f"{fit.params[first] - fit.params[second]:.3f}" in link and "= 0" not in link
    assert f"{fit.params[second]:.3f}" in last

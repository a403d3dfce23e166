from itertools import combinations

import numpy as np
import pytest

import apcinv
from tests.support import FAMILIES, dense_fit, full_rank, joint_columns, model, quietly, table


def test_compare_gives_the_row_of_the_table():
    fitted = model(table(samples=2), family="quasipoisson", dispersion="separate")
    row = apcinv.compare(fitted.fit(difference="AC"), fitted.fit()).to_frame().iloc[-1]
    np.testing.assert_allclose(row, fitted.anova().to_frame().loc["AC"])


def test_nesting_is_decided_by_the_predictors_not_by_the_names():
    data = table(samples=2).assign(index=lambda d: np.sin(d.period))
    fitted = model(data)
    pairs = [
        (model(data.drop(columns="group")).fit(), fitted.fit(difference="1"), 1),
        (fitted.fit("AC"), fitted.fit({"a": "APC", "b": "AC+index"}), 4),
        (fitted.fit("AC+index"), fitted.fit("AC+index", difference="APC"), 2),
    ]
    for small, big, df in pairs:
        assert apcinv.compare(small, big).to_frame().df.iloc[-1] == df


@pytest.mark.parametrize(
    "small, big, message",
    [("AP", "AC", "not nested.*contains both"), ("APC", "AC", "Swap"), ("AC", "AC", "same model")],
)
def test_fits_that_are_not_nested_are_refused(small, big, message):
    fitted = model(table())
    with pytest.raises(apcinv.APCError, match=message):
        apcinv.compare(fitted.fit(small), fitted.fit(big))


@pytest.mark.parametrize(
    "other, message",
    [
        (lambda d: model(d[1:]), "29 and 30 rows"),
        (lambda d: model(d.assign(cases=d.cases + (d.index == 4))), "responses differ"),
        (lambda d: model(d.assign(exposure=1.0)), "exposures differ"),
        (lambda d: model(d, weights="weight"), "weights or dispersions differ"),
        (lambda d: model(d, family="quasipoisson"), "families"),
    ],
)
def test_fits_on_other_data_are_refused(other, message):
    data = table()
    with pytest.raises(apcinv.APCError, match=f"not on the same data.*{message}"):
        apcinv.compare(other(data).fit("AC"), model(data).fit())


@pytest.mark.parametrize("family", FAMILIES)
def test_the_bootstrap_agrees_with_theory_in_large_counts(family):
    data = table(size=2_000_000)
    rng = np.random.default_rng(3)
    data["cases"] = rng.poisson(data.exposure * data.weight / 200) / data.weight
    fitted = model(data, family=family, weights="weight")
    fits = fitted.fit("AC"), fitted.fit()
    row = apcinv.compare(*fits, bootstrap=400, seed=1).to_frame().iloc[1]
    assert row.bootstrap_pvalue == pytest.approx(row.pvalue, abs=0.075)  # three standard errors
    assert 0.1 < row.pvalue < 0.9


@pytest.mark.filterwarnings("ignore:Too few rows")
def test_few_counts_point_to_the_bootstrap_which_a_seed_repeats():
    fitted = model(table(size=400))
    fits = fitted.fit("AC"), fitted.fit()
    assert any("bootstrap=999" in note for note in apcinv.compare(*fits).notes)
    assert not any("under 5" in note for note in model(table()).anova().notes)
    first, again = (str(apcinv.compare(*fits, bootstrap=39, seed=4)) for _ in range(2))
    assert first == again and "Bootstrap p" in first and "bootstrap=999" not in first
    with pytest.raises(apcinv.APCError, match="from 19"):
        apcinv.compare(*fits, bootstrap=True)
    with pytest.raises(apcinv.APCError, match="cov_type"):
        apcinv.compare(*(fitted.fit(d, cov_type="HC0") for d in ("AC", "APC")), bootstrap=19)


def test_rough_dispersions_point_to_the_bootstrap():
    def warns(data, **options):
        with quietly():
            notes = model(data, family="lognormal", **options).anova(designs=["AP"]).notes
        return any("only estimated" in note for note in notes)

    assert warns(table(samples=5), dispersion="separate")
    assert not warns(table(samples=5))
    assert not warns(table(12, 12, samples=2), dispersion="separate")


@pytest.mark.slow
def test_the_bootstrap_estimates_each_dispersion_again():
    """The null distribution is simulated again here, by weighted least squares on dummies."""
    data = table(4, 4, samples=5, seed=2)
    fitted = model(data, family="lognormal", dispersion="separate")
    small = fitted.fit(difference="AP")
    row = apcinv.compare(small, fitted.fit(), bootstrap=400, seed=1).to_frame().iloc[1]

    big, common = (full_rank(joint_columns(data, "APC", design)) for design in ("APC", "AP"))
    residual_maker = np.eye(80) - big @ np.linalg.pinv(big)

    def scales(y):
        return ((residual_maker @ y) ** 2).reshape(5, 16).sum(axis=1).repeat(16) / 4

    def statistic(y):
        roots = scales(y) ** -0.5
        return (np.linalg.lstsq(common * roots[:, None], y * roots)[1][0] - 20) / row.df

    observed = np.log(data.cases / data.exposure).to_numpy()
    assert statistic(observed) == pytest.approx(row.statistic)
    draws = np.random.default_rng(0).normal(0, np.sqrt(scales(observed)), (2000, 80))
    expected = np.mean([statistic(y) > row.statistic for y in draws])
    assert row.bootstrap_pvalue == pytest.approx(expected, abs=0.075)
    assert expected - row.pvalue > 0.1  # or fixed weights would pass too


def test_a_chain_has_the_f_tests_of_dense_regressions_against_each_larger_one():
    data = table(samples=2).assign(index=lambda d: np.sin(d.period))
    fitted, designs = model(data, family="lognormal"), ["A", "AC", "AC+index", "APC"]
    chain = apcinv.compare(*(fitted.fit(difference=design) for design in designs))
    frame, names = chain.to_frame(), [f"APC, difference {design}" for design in designs]
    assert frame.index.tolist() == names[::-1]
    dense = [
        dense_fit(data, full_rank(joint_columns(data, "APC", d)), "lognormal") for d in designs
    ]
    for small, big in combinations(range(4), 2):
        suffix = "" if big == 3 else f" vs {names[big]}"
        found = frame.loc[names[small], [key + suffix for key in ("statistic", "pvalue", "df")]]
        np.testing.assert_allclose(found, dense[big].compare_f_test(dense[small]))
        assert f"Against {names[big]}\n" in str(chain)


@pytest.mark.parametrize(
    "cov_type, options", [("HC1", {"test": "wald"}), ("nonrobust", {"bootstrap": 19, "seed": 1})]
)
def test_a_test_in_a_chain_is_that_of_its_pair(cov_type, options):
    with quietly():
        fits = [model(table()).fit(design, cov_type=cov_type) for design in ("A", "Ad", "AC")]
        chain = apcinv.compare(*fits, **options).to_frame().loc["A"]
        for big, suffix in ((fits[2], ""), (fits[1], " vs Ad")):
            pair = apcinv.compare(small=fits[0], big=big, **options).to_frame().loc["A"]
            pair = pair.filter(regex="pvalue|statistic")
            np.testing.assert_array_equal(chain[pair.index + suffix], pair)


def test_every_link_of_a_chain_is_checked():
    fitted = model(table())
    with pytest.raises(apcinv.APCError, match="'AC' is not nested in 'AP'"):
        apcinv.compare(fitted.fit("A"), fitted.fit("AC"), fitted.fit("AP"))
    with pytest.raises(apcinv.APCError, match="fit 3 must be a fit"):
        apcinv.compare(fitted.fit("A"), fitted.fit("AC"), 99)

import numpy as np
import pandas as pd
import pytest

import apcinv
from apcinv.inference.solving import solver
from tests.support import model, table


@pytest.mark.parametrize(
    "column, value, options, message",
    [
        ("cases", "n/a", {}, "'cases' has text.*row 3: 'n/a'"),
        ("cases", -1, {}, "'cases' is negative.*row 3: -1"),
        ("cases", np.inf, {}, "'cases' is infinite.*row 3"),
        ("cases", None, {}, "'cases' is missing.*row 3.*missing=\"drop\""),
        ("age", None, {}, "'age' is missing.*row 3"),
        ("exposure", 0, {}, "events but no exposure.*row 3"),
        ("exposure", -5, {}, "'exposure' is negative.*row 3: -5"),
        ("cases", 0, {"family": "lognormal"}, "is zero.*row 3.*quasipoisson"),
        ("cases", 1e6, {"family": "binomial"}, "more events than trials.*row 3"),
        ("weight", 0, {"weights": "weight"}, "'weight' is not positive.*row 3"),
    ],
)
def test_bad_values_are_named(column, value, options, message):
    data = table().astype({column: object})
    data.loc[3, column] = value
    with pytest.raises(apcinv.DataError, match=message):
        model(data, **options)


def test_a_missing_column_lists_those_there_are():
    with pytest.raises(apcinv.DataError, match="no column 'sex'.*'group', 'age', 'period'"):
        model(table(), sample="sex")
    with pytest.raises(apcinv.DataError, match="no column 'period' or 'cohort'.*'year'"):
        model(table().rename(columns={"period": "year"}))


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda d: model(d, family="normal"), "family='normal'.*'gaussian'"),
        (lambda d: model(d, dispersion="separate"), "family with a scale"),
        (lambda d: model(d[:0]), "no rows"),
        (lambda d: model(d.assign(cases=0)), "no events at all"),
        (lambda d: model(d.assign(one=1), sample="one"), "only the value 1"),
        (lambda d: apcinv.APC(d.to_numpy(), "cases"), "must be a pandas DataFrame"),
        (lambda d: model(d).fit("CA"), 'design="CA" is not a design'),
        (lambda d: model(d).fit("0"), "only as difference"),
        (lambda d: model(d).fit({"a": "APC"}), "none for 'b'"),
        (lambda d: model(d).fit({"a": "A", "x": "A"}), "no sample 'x'.*'a', 'b'"),
        (lambda d: model(d[:30]).fit(difference="AC"), "needs a model with sample="),
        (lambda d: model(d).fit("AC+weight"), "not a function of period alone"),
        (lambda d: model(d).fit("A+period"), "whole linear plane"),
        (lambda d: model(d).fit("AC+period"), "linear trend in period"),
        (lambda d: model(d).fit().conf_int(95), "between 0 and 1"),
        (lambda d: model(d).anova(reference="AC", designs=["AP"]), "AP is not nested"),
        (lambda d: apcinv.APC.from_formula("cases ~ age", d), "apc\\(age, period\\)"),
    ],
)
def test_misuse_gets_a_next_step(call, message):
    with pytest.raises(apcinv.APCError, match=message):
        call(table(samples=2))


def test_dropped_rows_are_reported():
    data = table().astype({"cases": "Int64"})
    data.loc[[3, 8], "cases"] = pd.NA
    with pytest.warns(apcinv.APCWarning, match="Dropped 2 rows where 'cases' is missing: 3, 8"):
        fit = model(data, missing="drop").fit()
    assert fit.nobs == 28 and "Dropped 2 rows" in str(fit.summary())


def test_failure_to_converge_is_an_error(monkeypatch):
    monkeypatch.setattr(solver, "MAX_ITERATIONS", 1)
    with pytest.raises(apcinv.APCError, match="did not converge"):
        model(table()).fit()


def test_the_model_and_the_callers_data_do_not_affect_each_other(capsys):
    data = table(samples=2)
    before = data.copy()
    fitted = model(data)
    fit = fitted.fit()
    params, predictor = fit.params, fit.predictor
    params.iloc[0] = predictor.iloc[0] = 99.0
    fitted.anova()
    pd.testing.assert_frame_equal(data, before)
    data["cases"] *= 2
    assert fitted.fit().params.equals(fit.params)
    assert fitted.fit().predictor.equals(fit.predictor)
    assert capsys.readouterr().out == ""

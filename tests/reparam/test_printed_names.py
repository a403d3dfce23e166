"""`hypothesis` takes every name that a fit prints, and gives that row's numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import apcinv


def rows(width=5):
    rng = np.random.default_rng(1)
    ages = [f"{a}-{a + width - 1}" for a in range(30, 30 + 4 * width, width)]
    groups = ["female", "(a, b] - c", "1990"]
    cells = [(a, p, g) for a in ages for p in range(1980, 2000, 5) for g in groups] * 4
    data = pd.DataFrame(cells, columns=["age", "period", "group"])
    x, z, y = rng.normal(size=(3, len(data)))
    kind = rng.choice(["a", "b, c", "it's = d"], len(data))
    return data.assign(x=x, z=z, y=y, kind=kind, index=(data.period - 1987) ** 2)


def fitted(terms="", width=5, model=None, **options):
    given = {"family": "gaussian"} | (model or {})
    return apcinv.APC.from_formula(f"y ~ apc(age, period){terms}", rows(width), **given).fit(
        **options
    )


BY_GROUP = {"sample": "group"}
FITS = {
    "covariates": lambda: fitted(" + C(kind) + x:z + I(x ** 2) + x + I(z > 0)"),
    "mixed widths": lambda: fitted(width=10),
    "splines": lambda: fitted(" + kind", model={"splines": apcinv.Splines(age=3, cohort=4)}),
    "differences": lambda: fitted(" + x", model=BY_GROUP),
    "differing": lambda: fitted(" + kind + x", model=BY_GROUP | {"differing": ["kind"]}),
    "two groupings": lambda: fitted(model={"sample": ["group", "kind"]}, design="Ad"),
    "one sample": lambda: fitted(" + x", model=BY_GROUP).sample("female"),
    "by sample": lambda: fitted(
        model=BY_GROUP, design={"female": "AC", "(a, b] - c": "Ad", "1990": "AP"}
    ),
    "series": lambda: fitted(design="AC + index"),
}


@pytest.mark.parametrize("kind", FITS)
def test_every_printed_name_gives_its_row(kind):
    fit = FITS[kind]()
    frame = fit.to_frame()
    test = apcinv.hypothesis(fit, [f"{name} = 0" for name in frame.index])
    assert_allclose([test.estimate, test.se], frame[["estimate", "se"]].T, atol=1e-9)
    first, last = frame.index[[0, -1]]
    test = apcinv.hypothesis(fit, f"2*({first})-{last} = 1")
    assert test.estimate == pytest.approx(2 * frame.estimate[first] - frame.estimate[last] - 1)


def test_names_mix_with_effects_and_a_missing_group_is_no_subtraction():
    fit = fitted()
    test = apcinv.hypothesis(fit, "dd_period_1990 + period[1980] - 2*period[1985] + period[1990]")
    assert str(test.expression) == "2*dd_period_1990"
    with pytest.raises(apcinv.APCError, match="a name that the fit has"):
        apcinv.hypothesis(fit, "dd_period_1990-1994 = 0")

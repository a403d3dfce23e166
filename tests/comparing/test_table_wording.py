import numpy as np
import pandas as pd

import apcinv


def test_individuals_with_unequal_variances_are_sent_to_a_sandwich():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.integers(4, size=(2000, 2)), columns=["age", "period"])
    rows["y"] = rng.integers(5, size=2000) + 5 * (1 + rows.age)
    model = apcinv.APC(rows, "y", family="quasipoisson")
    (note,) = [note for note in model.anova(designs=["AC"]).notes if "Residual variance" in note]
    assert "HC1" in note and "merge" not in note


def test_an_exact_fit_does_not_set_the_decimals():
    lung = apcinv.datasets.load("us_lung_cancer").query("sex == 'male'")
    model = apcinv.APC(lung, "cases", exposure="person_years")
    table = model.anova(reference="cells", designs=["APC"])
    assert f" {table.to_frame().deviance['APC']:.2f} " in str(table)

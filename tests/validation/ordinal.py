"""Do the limits and tests of the ordered logit hold their level?"""

import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

import apcinv
from tests.validation import page

REPLICATES, ROWS, CUTS = 400, 900, np.array([-np.inf, -1, 0, 1.5, np.inf])
SETTINGS = {"model": {}, "design": {"survey_weights": "w", "cluster": "psu", "strata": "stratum"}}


def survey(rng, is_clustered):
    """Clusters share part of their noise, which stays logistic."""
    rows = pd.DataFrame({"age": rng.integers(0, 4, ROWS), "period": rng.integers(2000, 2004, ROWS)})
    psu, share = np.arange(ROWS) // 10, 0.2 * is_clustered
    normal = share**0.5 * rng.normal(size=psu.max() + 1)[psu]
    normal += (1 - share) ** 0.5 * rng.normal(size=ROWS)
    x = rng.normal(size=ROWS)
    y = np.digitize(0.5 * x + logit(ndtr(normal)), CUTS)
    return rows.assign(x=x, y=y, psu=psu, stratum=psu // 3, w=rng.uniform(0.5, 2, ROWS))


def simulate_ordinal(setting):
    options, rng, found = SETTINGS[setting], np.random.default_rng(len(setting)), []
    truth = pd.Series({"x": 0.5, "threshold_2/3": 1, "threshold_3/4": 2.5})
    chances = np.diff(expit(CUTS - 0.5))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", apcinv.APCWarning)
        for _ in range(REPLICATES):
            rows, formula = survey(rng, bool(options)), "y ~ apc(age, period) + x"
            model = apcinv.APC.from_formula(formula, rows, family="ordinal", **options)
            fit, table = model.fit(), model.anova(designs=["AP"])
            limits = fit.conf_int().loc[truth.index]
            margins = apcinv.margins(fit, "x", at={"x": [1]}).to_frame()
            found.append(
                [
                    truth.between(limits[0], limits[1]).mean(),
                    np.mean((margins.lower < chances) & (chances < margins.upper)),
                    table.to_frame().pvalue["AP"] < 0.05,
                    table.diagnostics.pvalue["proportional_odds"] < 0.05,
                ]
            )
    return 100 * np.mean(found, axis=0)


def ordinal():
    rows = [
        [
            setting,
            *(page.marked(v, 92, 98) for v in own[:2]),
            *(page.marked(v, 2, 7.5) for v in own[2:]),
        ]
        for setting, own in page.run_each(simulate_ordinal, list(SETTINGS)).items()
    ]
    header = ["Errors", "Parameters", "Margins", "Cohort test", "Proportional odds"]
    page.fill("ordinal", page.markdown(header, rows))

"""Do the limits and tests of pooled fits hold their level?"""

import warnings

import numpy as np
import pandas as pd

import apcinv
from tests.validation import page

REPLICATES, IMPUTATIONS, MISSING = 400, 5, 0.3
SETTINGS = (("nonrobust", 60), ("HC1", 300))
BENDS = [f"age[{a}] - 2*age[{a + 1}] + age[{a + 2}] = 0" for a in range(30, 34)]


def imputed(rows, design, rng):
    """Draw the lost responses from their posterior under a normal regression."""
    is_lost = rng.random(len(rows)) < MISSING
    x, y = design[~is_lost], rows.y.to_numpy()[~is_lost]
    inverse = np.linalg.pinv(x)
    squares, df = np.sum((y - x @ inverse @ y) ** 2), len(y) - np.linalg.matrix_rank(x)
    for _ in range(IMPUTATIONS):
        sigma = np.sqrt(squares / rng.chisquare(df))
        mean = design @ inverse @ (y + sigma * rng.normal(size=len(y)))
        yield rows.assign(y=rows.y.mask(is_lost, mean + sigma * rng.normal(size=len(rows))))


def simulate_pooling(setting):
    (cov_type, n), rng, found = setting, np.random.default_rng(SETTINGS.index(setting)), []
    rows = pd.DataFrame({"age": 30 + np.arange(n) % 6, "period": 2000 + np.arange(n) // 6 % 2})
    design = np.column_stack([pd.get_dummies(rows.age, dtype=float), rows.period - 2000])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", apcinv.APCWarning)
        for _ in range(REPLICATES):
            copies = imputed(rows.assign(y=rng.normal(size=n)), design, rng)
            models = [apcinv.APC(own, "y", family="gaussian") for own in copies]
            pooled = apcinv.pool([model.fit("AP", cov_type=cov_type) for model in models])
            covered = np.mean(pooled.pvalues > 0.05)
            found.append([covered, apcinv.hypothesis(pooled, BENDS).pvalue < 0.05])
    return 100 * np.mean(found, axis=0)


def imputations():
    rows = [
        [*setting, page.marked(coverage, 92, 98), page.marked(size, 2, 7.5)]
        for setting, (coverage, size) in page.run_each(simulate_pooling, SETTINGS).items()
    ]
    page.fill("imputations", page.markdown(["Covariance", "Rows", "Coverage", "Size"], rows))

"""Checks of the assumptions behind a table's tests."""

import numpy as np
from scipy import special

from apcinv._utils.arrays import Floats, Ints
from apcinv.inference.deviance_tests import NO_TEST, Outcome, chi_squared


def normality(residuals: Floats) -> Outcome:
    """The test of skewness and kurtosis (Jarque and Bera)."""
    centred = residuals - residuals.mean()
    if not centred.any():
        return NO_TEST
    z = centred / centred.std()
    skewness, excess = np.mean(z**3), np.mean(z**4) - 3
    return chi_squared(len(z) * (skewness**2 / 6 + excess**2 / 24), 2)


def equal_dispersion(deviances: Floats, dfs: Ints) -> Outcome:
    """Bartlett's test, from each sample's own deviance and degrees of freedom."""
    usable = (dfs > 0) & (deviances > 0)
    deviances, dfs = deviances[usable], dfs[usable]
    if len(dfs) < 2:
        return NO_TEST
    ratio = dfs.sum() * np.log(deviances.sum() / dfs.sum()) - dfs @ np.log(deviances / dfs)
    correction = 1 + ((1 / dfs).sum() - 1 / dfs.sum()) / (3 * (len(dfs) - 1))
    return chi_squared(max(ratio, 0.0) / correction, len(dfs) - 1)


def overdispersion(pearson_residuals: Floats, df: int, skew: float = 0.0) -> Outcome:
    """Pearson's statistic, whose mean stays near its df in sparse tables; the deviance's not.

    Its variance does grow in sparse rows. Taking off `skew` mends that (Farrington 1996).
    """
    return chi_squared(max(np.sum(pearson_residuals**2) - skew, 0.0), df) if df > 0 else NO_TEST


def events_per_parameter(leverages: Floats, counts: Floats) -> float:
    """With a parameter for each group of rows, the harmonic mean of the groups' events."""
    usable = (counts > 0) & (leverages > 0)
    return float(leverages[usable].sum() / np.sum(leverages[usable] ** 2 / counts[usable]))


def constant_variance(
    residuals: Floats, leverages: Floats, counts: Floats, samples: Ints
) -> tuple[Outcome, bool]:
    """Regress squared studentised residuals on the log count, within samples.

    This is Koenker's form of the Breusch-Pagan test. Also say if the variance falls.
    """
    usable = (leverages < 0.999) & (counts > 0)
    freedom, samples = 1 - leverages[usable], samples[usable]
    squares, x = residuals[usable] ** 2 / freedom, np.log(counts[usable])

    def sample_mean(values: Floats) -> Floats:
        return (
            np.bincount(samples, freedom * values)[samples] / np.bincount(samples, freedom)[samples]
        )

    level = sample_mean(squares)
    if freedom.sum() < 3 or not level.all():
        return NO_TEST, False
    excess, x = squares / level - 1, x - sample_mean(x)
    # Residuals are correlated: each counts as 1 - leverage of an independent one.
    information = (freedom @ x**2) * (freedom @ excess**2) / freedom.sum()
    if information < 1e-12:
        return NO_TEST, False
    score = freedom @ (excess * x)
    return chi_squared(score**2 / information, 1), bool(score < 0)


def gls_size(df: int, dfs: Ints, precisions: Floats) -> float:
    """About how often a 5% F-test that samples agree rejects, if their scales were estimated.

    The test takes the weights as known. As in Welch's analysis of variance, their errors raise
    its mean and widen it, by the samples' residual `dfs` and their shares of the precision.
    This is the first-order term, which errs low.
    """
    others = len(dfs) - 1
    noise = np.sum((1 - precisions / precisions.sum()) ** 2 / dfs) / others
    df_resid = others / noise
    inflation = (1 + 2 * noise) / (1 + 2 / df_resid)
    return float(special.fdtrc(df, df_resid, special.fdtri(df, dfs.sum(), 0.95) / inflation))

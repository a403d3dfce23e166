"""Test linear restrictions written on the effects of any additive fit."""

from collections.abc import Sequence

from apcinv.comparing.written import HypothesisTest, read_restrictions, test_written
from apcinv.models.additive import additive_record, foreign_parameters


def hypothesis(fit: object, restrictions: str | Sequence[str]) -> HypothesisTest:
    """Test linear restrictions on the effects, if the data can tell.

    Parameters
    ----------
    fit : fit
    restrictions : str or list of str
        Such as ``"cohort[1930] - 2*cohort[1935] + cohort[1940] = 0"``. ``period[female, 1990]``
        is a sample's effect and ``period[1990]`` the mean over samples. A covariate is written
        ``education`` or ``education[female]``. Any parameter may be written as `params` names it,
        such as ``dd_age_35-39``, ``female:level`` or ``C(region)[T.west]``.
        A factor's name stands for all its columns. Restrictions in a list, or between commas,
        are tested jointly.

    Returns
    -------
    HypothesisTest

    Raises
    ------
    NotIdentifiedError
        If a restriction depends on a level, the shared linear trend or a micro effect.
        The message suggests the nearest one that can be tested.

    Examples
    --------
    >>> import apcinv
    >>> lung = apcinv.datasets.load("be_lung_cancer")
    >>> fit = apcinv.APC(lung, "deaths", exposure="person_years").fit()
    >>> test = apcinv.hypothesis(fit, "cohort[1930] - 2*cohort[1935] + cohort[1940] = 0")
    >>> test.expression, round(test.pvalue, 3)
    (dd_cohort_1940, 0.713)
    """
    record = additive_record(fit)
    foreign = foreign_parameters(record)
    return test_written(record, read_restrictions(record, restrictions, foreign), foreign)

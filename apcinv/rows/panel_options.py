"""Which options a panel model allows."""

from collections.abc import Hashable
from dataclasses import replace

from apcinv.errors import APCError, check_choice
from apcinv.inference.families import FAMILIES
from apcinv.notes import remedy
from apcinv.rows.observations import Observations
from apcinv.rows.roles import Roles


def as_panel(
    roles: Roles, person: Hashable | None, panel: str | None, family: str, dispersion: str
) -> Roles:
    """Add the persons to the roles, unless the other options rule a panel out."""
    if person is None and panel is None:
        return roles
    if person is None:
        raise APCError(
            remedy("panel") + " needs the column of persons. Give " + remedy("person") + "."
        )
    fixed = remedy("panel", "fixed")
    if panel is None:
        raise APCError(
            remedy("person")
            + " needs "
            + fixed
            + ", which uses only changes within persons, or "
            + remedy("panel", "random")
            + ", which also compares persons."
        )
    check_choice("panel", panel, ("fixed", "random"))
    check_choice("family", family, FAMILIES)
    clustered = remedy("cluster", person)
    if not FAMILIES[family].is_normal:
        raise APCError(
            f"Panel models are for the normal families, not {family!r}. Use "
            + remedy("family", "gaussian")
            + " or "
            + remedy("family", "lognormal")
            + ", or pool the rows with "
            + clustered
            + " and no panel."
        )
    if panel == "random" and (roles.survey_weights is not None or dispersion == "separate"):
        option = (
            remedy("survey_weights") if dispersion == "common" else remedy("dispersion", dispersion)
        )
        raise APCError(
            "The two variances of random effects are not estimated under "
            + option
            + ". Use "
            + fixed
            + ", or pool the rows with "
            + clustered
            + " and no panel."
        )
    if roles.cluster is None and (roles.survey_weights is not None or roles.strata is not None):
        raise APCError(
            "A panel's design samples persons, not rows. Give " + clustered + ", or the "
            "sampling units that hold the persons."
        )
    return replace(roles, person=person, panel=panel)


def refuse_panel(observations: Observations, what: str, fix: str) -> None:
    if observations.persons is not None:
        raise APCError(f"{what} is not available for a panel model. " + fix)

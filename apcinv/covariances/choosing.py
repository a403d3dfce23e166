"""Turn the users' `cov_type` into a covariance. No other code knows those names."""

from apcinv.covariances.base import Covariance
from apcinv.covariances.model_based import MODEL_BASED
from apcinv.covariances.replicates import REPLICATE_WEIGHTS
from apcinv.covariances.sandwich import CLUSTERED, HC0, HC1, HC3, SURVEY_DESIGN, ByRow
from apcinv.covariances.serial import SERIAL
from apcinv.errors import APCError, check_choice
from apcinv.notes import remedy
from apcinv.rows.roles import Roles

COVARIANCES = {c.name: c for c in (MODEL_BASED, HC0, HC1, HC3, SERIAL, CLUSTERED, SURVEY_DESIGN)}


def choose_covariance(roles: Roles, cov_type: str = MODEL_BASED.name) -> Covariance:
    """The one that is named. A survey design or clusters imply their own sandwich."""
    check_choice("cov_type", cov_type, COVARIANCES)
    chosen = COVARIANCES[cov_type]
    if chosen is CLUSTERED and roles.cluster is None:
        raise APCError("cov_type='cluster' needs the clusters. Give the model cluster=.")
    if chosen is SERIAL and (roles.person or choose_covariance(roles).is_robust):
        raise APCError(
            remedy("cov_type", cov_type) + " is for tables of counts or rates, and cannot follow "
            "clusters, persons or a survey design. Leave it out."
        )
    if roles.panel and chosen.is_robust and (roles.cluster is None or isinstance(chosen, ByRow)):
        raise APCError(
            remedy("cov_type", cov_type) + " takes the rows as independent, which a person's are "
            "not. Leave it out, and give the model " + remedy("cluster", roles.person) + "."
        )
    if roles.replicate_weights and chosen in (MODEL_BASED, SURVEY_DESIGN):
        return REPLICATE_WEIGHTS
    if chosen.is_robust:
        return chosen
    if roles.survey_weights is not None or roles.strata is not None:
        return SURVEY_DESIGN
    return MODEL_BASED if roles.cluster is None else CLUSTERED

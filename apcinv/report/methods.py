"""The methods paragraph and its references."""

from apcinv.data.labels import format_time
from apcinv.fitting.covariance import resolve_cov_type
from apcinv.fitting.fitter import Fitter

_REFERENCES = {
    "Carstensen": "Carstensen, B. (2007). Age-period-cohort models for the Lexis diagram. "
    "Statistics in Medicine 26: 3018-3045.",
    "Harnau": "Harnau, J. and Nielsen, B. (2018). Over-dispersed age-period-cohort models. "
    "Journal of the American Statistical Association 113: 1722-1732.",
    "Kuang": "Kuang, D., Nielsen, B. and Nielsen, J. P. (2008). Identification of the "
    "age-period-cohort model and the extended chain-ladder model. Biometrika 95: 979-986.",
    "Nielsen 2025": "Nielsen, B. (2025). Two-sample age-period-cohort models. "
    "Sociological Methods & Research. doi:10.1177/00491241251376509.",
    "Rosenberg": "Rosenberg, P. S., Check, D. P. and Anderson, W. F. (2014). A web tool for "
    "age-period-cohort analysis of cancer incidence and mortality rates. "
    "Cancer Epidemiology, Biomarkers & Prevention 23: 2296-2302.",
}


def methods(fitter: Fitter, version: str) -> tuple[str, list[str]]:
    family, samples = fitter.response.family, fitter.observations.samples
    age, period, _ = fitter.space.grid.scales
    sentences = [
        f"We fitted age-period-cohort models ({family.title} family) to {len(age)} age groups "
        f"({age.extent}) and {len(period)} periods ({period.extent}) with apcinv {version}.",
        "Because cohort is period minus age, only the effects' double differences and one linear "
        "plane are identified, and we estimated just those (Kuang et al. 2008).",
    ]
    if any(fitter.space.splines):
        sentences.append("Effects were smoothed with splines (Carstensen 2007).")
    if fitter.space.is_mixed:
        sentences.append(
            f"With ages {format_time(age.step or 0)} and periods {format_time(period.step or 0)} "
            "apart, effects were split into macro and micro parts (Nielsen 2025)."
        )
    if len(samples) > 1:
        weighting = ", each weighted by its own dispersion," if fitter.is_gls else ""
        sentences.append(
            f"The {len(samples)} samples{weighting} were fitted jointly, and shared effects were "
            "tested by restricting their differences (Nielsen 2025)."
        )
    if fitter.is_within:
        sentences.append(
            "Each person had a fixed effect, which absorbs the level and the cohort effect."
        )
    elif fitter.observations.persons:
        sentences.append("Each person had a random effect, with Swamy-Arora variances.")
    is_survey = resolve_cov_type(fitter.observations, "nonrobust") != "nonrobust"
    sentences.append(
        "Submodels were compared by Rao-Scott tests, which allow for the survey design."
        if is_survey
        else "Submodels were compared by F-tests."
        if fitter.observations.persons
        else "Submodels were compared by F-tests under small-dispersion asymptotics "
        "(Harnau and Nielsen 2018)."
        if family.has_scale
        else "Submodels were compared by likelihood-ratio tests."
    )
    sentences.append(
        "Effects are shown detrended, and drifts follow Rosenberg et al. (2014), with 95% limits."
    )
    paragraph = " ".join(sentences)
    return paragraph, [text for key, text in _REFERENCES.items() if key in paragraph]

"""Recognise columns and labels by their usual names."""

import re
import unicodedata
from collections.abc import Hashable, Iterable

from apcinv.errors import DataError, listing

MEASURES = ("cases", "exposure", "rate")

_NAMES = {
    "age": r"((five|ten|single|5|10) year )?ages?( ?(group|class|band|cat(egory)?|recode)s?\b.*)?"
    r"|age (at \w+|(in )?years|name)|agegrp?|alter(sgruppe)?|alder|edad|età|âge|leeftijd",
    "period": r"(calendar |time )?(period|year)s?|(year|period) of (diagnosis|death|survey)"
    r"|(diagnosis|death|survey) year|yr|jahr|år|année|annee|año|anno|jaar|periode",
    "cohort": r"(birth )?cohort|birth ?year|year of birth|geburtsjahr",
    "sex": r"sex|gender|geschlecht|køn|kön|sexe|sexo|sesso|geslacht",
    "cases": r"((number|no|n|num|total) (of )?)?(case|death|event|count)s?( counts?)?|paid"
    r"|todesfälle|sterbefälle|fälle|décès|døde",
    "exposure": r"exposures?( to risk)?|(person|p) ?(years?|yrs|time)( at risk)?|offset|trials"
    r"|(mid year |total )?pop(ulation)?( size| at risk)?|bevölkerung|befolkning",
    "rate": r"((crude|death|mortality|incidence|age specific) )*rates?( ?per ?\d[\d ]*k?\b.*)?|mx",
    "value": r"value|val|obs value|n|number|wert|anzahl",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _NAMES.items()}
ROLES = tuple(role for role in _NAMES if role != "value")

_SEXES = {
    "female": r"f|w|females?|wom[ae]n|girls|weiblich|frauen|femmes?|kvinder|kvinnor|mujeres",
    "male": r"m|males?|m[ae]n|boys|männlich|männer|hommes?|mænd|män|hombres",
    "both": r"t|both( sexes)?|all( sexes| persons)?|persons|males? (and )?females?"
    r"|females? (and )?males?",
}
_TOTAL = re.compile(
    r"(grand |sub ?)?totals?\b.*|.* total|sum|all( ages| years| periods)?|overall|(ins)?gesamt"
    r"|summe|i alt|totalt|ensemble|totale|totaal"
)
_STANDARDISED = re.compile(r"age (standardi[sz]ed|adjusted).*|asr")
_UNKNOWN = re.compile(
    r"(age )?(unknown|not (stated|known|specified)|unspecified|unbekannt)( age)?|unk|ns"
)


def normalise(name: object) -> str:
    """Fold case and width, and reduce punctuation and spaces to single spaces."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", str(name)).casefold()))


def role_of(name: object) -> str | None:
    """What a column of this name usually holds."""
    # A remark in brackets does not change the role, unless it changes the unit.
    plain = normalise(re.sub(r"\([^\d()]*\)", "", str(name)))
    if len(plain) > 80 or re.search(r"thousand|million", str(name).casefold()):
        return None
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(plain)), None)


def find_column(columns: Iterable[Hashable], role: str, option: str) -> Hashable | None:
    """Return the one column with a usual name for the role, if there is one."""
    found = [name for name in columns if role_of(name) == role]
    found = [name for name in found if not normalise(name).endswith(" code")] or found
    exact = [name for name in found if normalise(name) == role and role not in MEASURES]
    if len(exact or found) > 1:
        raise DataError(
            f"Several columns could be the {role}: {listing(found, quote=True)}. "
            "Choose one with " + option + "."
        )
    return (exact or found or [None])[0]


def measure_in(title: str) -> str | None:
    """The measure that a title or a sheet's name speaks of, if it is clear."""
    words = normalise(title)
    if re.search(r"\b(rates?|mx)\b", words):
        return "rate"
    found = {role_of(word) for word in [*words.split(), *re.findall("person years", words)]}
    measures = found & {"cases", "exposure"}
    if len(measures) == 2 and not re.search(r"\b(deaths?|cases|events)\b", words):
        return "exposure"  # "population counts"
    return measures.pop() if len(measures) == 1 else None


def rate_unit_in(text: str) -> float | None:
    """The N of 'per N'."""
    match = re.search(r"per ?(\d[\d ]*)(k\b)?", normalise(text))
    return float(match[1].replace(" ", "")) * (1000 if match[2] else 1) if match else None


def sex_of(label: object) -> str | None:
    """'female', 'male' or 'both'."""
    plain = normalise(label)
    if is_total(label):
        return "both"
    return next((sex for sex, pattern in _SEXES.items() if re.fullmatch(pattern, plain)), None)


def is_total(label: object) -> bool:
    plain = normalise(label)
    return bool(_TOTAL.fullmatch(plain) or _STANDARDISED.fullmatch(plain))


def is_unknown(label: object) -> bool:
    return bool(_UNKNOWN.fullmatch(normalise(label)))

"""Read the cells of an age, period or cohort column, mending what spreadsheets did to them."""

import math
import re
import unicodedata
from collections.abc import Collection
from datetime import date, timedelta
from itertools import combinations, product

from apcinv.data.groups import contains, label_of, overlap
from apcinv.data.labels import Span, parse_label, share_their_ends
from apcinv.data.names import role_of
from apcinv.errors import DataError, listing
from apcinv.reading.records import Log

_MONTHS = (
    *("jan|ene|gen", "f[eé][bv]", "m[aä]r|mrz|mrt", "a[pvb]r", "ma[yijg]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ago|aoû", "se[pt]", "o[ckt]t|out", "nov", "d[eéi][cz]"),
)
GROUPED_YEAR = re.compile(r"(1[,. ][5-9]|2[,. ][01])\d\d")
_FOOTNOTE = re.compile(r"(?<=\S)(\s?[*†‡¹²³⁰⁴-⁹]{1,3}⁾?| ?\([a-z\d]\)| ?\[(note )?\w\]| \d\))$")
_ISO_DATE = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[ T]00:00:00)?")
_YEAR_ENDS = (("01", "01"), ("12", "31"))


def read_time(text: str, scale: str) -> Span | None:
    plain = unicodedata.normalize("NFKC", _FOOTNOTE.sub("", text)).strip()
    prefix, comma, rest = plain.partition(", ")
    if comma and role_of(prefix) == scale:  # Age at time of death, 30 to 34 years
        plain = rest
    if scale != "age":
        plain = re.sub(r"^(?:31\.12|0?1\.0?1)\.(\d{4})$", r"\1", plain)
        if GROUPED_YEAR.fullmatch(plain):
            plain = re.sub(r"\D", "", plain)
        elif (match := _ISO_DATE.fullmatch(plain)) and match.group(2, 3) in _YEAR_ENDS:
            plain = match[1]
    elif damaged_readings(plain):
        return None
    if re.fullmatch(r"\d+([.,]\d+)?([eE][-+]?\d{1,2})?", plain):
        return parse_label(float(plain.replace(",", ".")))
    return parse_label(plain)


def read_labels(texts: Collection[str], scale: str, log: Log) -> dict[str, Span]:
    """The span of each label that is a time. Among intervals, a number is one year."""
    spans = {text: span for text in texts if (span := read_time(text, scale))}
    if share_their_ends(sorted(set(spans.values()))):
        spans = {text: Span(s.lower, s.upper - s.inclusive) for text, s in spans.items()}
        log.note(f"The {scale} labels share their ends, so upper ends are read as excluded.")
    if scale == "age" and (damaged := [text for text in texts if damaged_readings(text)]):
        spans |= _repair(damaged, {span.as_interval() for span in spans.values()}, log)
    if any(span.width for span in spans.values()):
        return {text: span.as_interval() for text, span in spans.items()}
    return spans


def damaged_readings(text: str) -> set[Span]:
    """The age groups that a spreadsheet could have turned into this date."""
    plain, pairs = text.lower(), []
    if re.fullmatch(r"[2-6]\d{4}(\.0*)?", plain):  # a serial number
        plain = str(date(1899, 12, 30) + timedelta(int(plain[:5])))
    if match := _ISO_DATE.fullmatch(text) or _ISO_DATE.fullmatch(plain):
        year, month, day = map(int, match.groups())
        pairs = [(month, day), (month, year % 100 if day == 1 else month)]
    elif match := re.fullmatch(r"(\d\d?)[./-](\d\d?)[./-](\d\d)?(\d\d)", plain):
        first, second = int(match[1]), int(match[2])
        pairs = [(first, second)]
        if 1 in (first, second):  # a month and a year, shown as the first of that month
            pairs.append((first * second, int(match[4])))
    elif match := re.fullmatch(r"(\d\d?)\W+([^\W\d]{3,9})\.?|([^\W\d]{3,9})\W+(\d\d?)", plain):
        word, number = match[2] or match[3], int(match[1] or match[4])
        pairs = [(m, number) for m, names in enumerate(_MONTHS, 1) if re.match(names, word)]
    return {Span(min(pair), max(pair) + 1) for pair in pairs if pair[0] != pair[1]}


def _repair(damaged: list[str], intact: set[Span], log: Log) -> dict[str, Span]:
    """Accept the one reading under which the damaged labels fill gaps among the others."""
    options = [sorted(damaged_readings(text)) for text in damaged]
    choices = product(*options) if math.prod(map(len, options)) <= 256 else ()
    fitting = [choice for choice in choices if _fill_gaps(set(choice), intact)]
    if len(fitting) != 1:
        raise DataError(
            f"The ages {listing(damaged, quote=True)} look like dates, as a spreadsheet makes of "
            "5-9 or 10-14, but fill no gap among the other groups. Type them again as text."
        )
    repairs = dict(zip(damaged, fitting[0], strict=True))
    shown = listing([f"{text!r} as {label_of(span)}" for text, span in repairs.items()])
    log.alert(f"Read ages that a spreadsheet had turned into dates: {shown}.")
    return repairs


def _fill_gaps(repaired: set[Span], intact: set[Span]) -> bool:
    # A label may be intact in some rows, and a wide total may hold it.
    rivals = [(a, b) for a in repaired for b in intact if not contains(b, a)]
    starts = {span.lower for span in repaired | intact}
    return all(span.upper in starts for span in repaired) and not any(
        overlap(*pair) for pair in [*rivals, *combinations(repaired, 2)]
    )

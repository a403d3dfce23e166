"""Read a job for BAMP: its .ini file and the matrices that it names (Schmid and Held 2007)."""

import difflib
import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from apcinv._utils.arrays import Floats
from apcinv._utils.files import expanded
from apcinv.data.labels import SCALES
from apcinv.data.names import normalise
from apcinv.errors import DataError, listing
from apcinv.reading.records import Log
from apcinv.reading.text import decode

_MAX_BYTES = 50_000_000
_DEFAULTS = {"dataorder": "0", "output file": "0", "number of predictions": "0", "predictions": "0"}
_DEFAULTS |= {"samples": "0", "lock": "1", "deviance": "0", "z mode": "1"}
_DEFAULTS |= {f"{scale} block": "0" for scale in SCALES}
_DEFAULTS |= {f"quantile {n}": "-1" for n in range(1, 6)}
_MANDATORY = ["cases file", "population file", "output folder", "temp folder"]
_MANDATORY += ["number of agegroups", "number of periods", "periods per agegroup"]
_MANDATORY += ["number of iterations", "burn in", "step", "tuning"]
_IF_APPLICABLE = [
    *(f"{scale} hyperpar.{key}" for scale in SCALES for key in (" a", " b", "2 a", "2 b")),
    *(f"{scale} {key}" for scale in SCALES[1:] for key in ("covariate", "start")),
    *("z hyperpar. a", "z hyperpar. b"),
]
# The paper itself writes the key `predictions` in three ways.
_SPELLINGS = {normalise(key): key for key in [*_DEFAULTS, *_MANDATORY, *_IF_APPLICABLE]}
_SPELLINGS |= {"prediction": "predictions", "prognosis": "predictions"}


@dataclass(frozen=True)
class Job:
    """The settings as text. Each is checked when it is asked for."""

    file: Path
    settings: dict[str, str]

    @classmethod
    def read(cls, file: Path) -> "Job":
        file = expanded(file)
        settings: dict[str, str] = {}
        for number, line in enumerate(_text(file).splitlines(), 1):
            if not line.strip() or line.lstrip().startswith(("#", ";")):
                continue
            name, colon, value = line.partition(":")
            key = _SPELLINGS.get(normalise(name))
            if key is None or not colon:
                close = difflib.get_close_matches(normalise(name)[:80], _SPELLINGS, 1)
                hint = "Remove the line."
                if close:
                    hint = f"Did you mean '{_SPELLINGS[close[0]]}: ...'?"
                name = name.strip()[:80]
                raise DataError(
                    f"Line {number} of {file.name} has the unknown key {name!r}. {hint}"
                )
            if key in settings:
                raise DataError(f"Line {number} of {file.name} sets {key!r} again. Keep one.")
            settings[key] = re.split(r"\s[#;]\s", value)[0].strip().strip("\"'")
        job = cls(file, _DEFAULTS | {key: value for key, value in settings.items() if value})
        job.require(*_MANDATORY)
        return job

    def require(self, *keys: str) -> None:
        if lacking := [key for key in keys if key not in self.settings]:
            raise DataError(
                f"{self.file.name} lacks the key {listing(lacking, limit=12, quote=True)}. "
                f"Add a line such as '{lacking[0]}: ...'."
            )

    def number(self, key: str, least: float = -math.inf) -> float:
        """A number above `least`."""
        self.require(key)
        try:
            value = float(self.settings[key])
        except ValueError:
            value = math.nan
        if not least < value < math.inf:
            raise self.error(key, "a number" + (f" above {least:g}" if least > -math.inf else ""))
        return value

    def whole(self, key: str, least: int = 0) -> int:
        value = self.number(key)
        if value % 1 or value < least:
            raise self.error(key, f"a whole number, {least} or more")
        return int(value)

    def choice(self, key: str, choices: tuple[int, ...] = (0, 1)) -> int:
        if self.number(key) not in choices:
            raise self.error(key, f"one of {listing(choices)}")
        return int(self.number(key))

    def path(self, key: str) -> Path:
        """Relative to the .ini file, with either kind of slash."""
        self.require(key)
        return self.file.parent / expanded(self.settings[key].replace("\\", "/"))

    def error(self, key: str, wanted: str) -> DataError:
        return DataError(
            f"In {self.file.name}, {key!r} is {self.settings[key]!r}. Make it {wanted}."
        )

    def matrix(self, key: str, periods: int, ages: int) -> Floats:
        """Periods by ages. Further periods in the file are ignored."""
        rows, is_transposed = _numbers(self.path(key)), self.choice("dataorder")
        is_rectangle = len({len(row) for row in rows}) == 1
        shape = (len(rows), len(rows[0])) if is_rectangle else (0, 0)
        have_periods, have_ages = shape[::-1] if is_transposed else shape
        # Redundant rows are ignored in either order, but a further column of ages is a mistake.
        if have_periods < periods or have_ages < ages or (have_ages > ages and not is_transposed):
            found = f"{shape[0]} rows of {shape[1]}"
            if not is_rectangle:
                found = "rows of unequal length, or none"
            needed = (ages, periods) if is_transposed else (periods, ages)
            raise DataError(
                f"The {key} {self.path(key).name!r} has {found}, but this job needs {needed[0]} "
                f"rows of {needed[1]}. Check 'dataorder' and the numbers of groups."
            )
        return (np.array(rows).T if is_transposed else np.array(rows))[:periods, :ages]

    def covariate(self, scale: str) -> Floats:
        """The values from the one that matches the scale's first group."""
        values = [value for row in _numbers(self.path(f"{scale} covariate")) for value in row]
        return np.array(values[self.whole(f"{scale} start", 1) - 1 :])


def _text(file: Path) -> str:
    try:
        if not file.is_file() or file.stat().st_size > _MAX_BYTES:
            raise OSError(0, f"it is no file, or has over {_MAX_BYTES:,} bytes")
        return decode(file, file.read_bytes(), None, Log()).decode()
    except DataError:
        raise DataError(f"The text of {file.name!r} cannot be decoded. Save it as UTF-8.") from None
    except OSError as error:
        raise DataError(f"Cannot read {str(file)!r}: {error.strerror}. Check the name.") from None


def _numbers(file: Path) -> list[list[float]]:
    rows = []
    for number, line in enumerate(_text(file).splitlines(), 1):
        try:
            row = [float(word) for word in line.split()]
        except ValueError as error:
            raise DataError(
                f"Line {number} of {file.name!r}: {str(error)[:100]}. Give only numbers with a "
                "decimal point, separated by spaces or tabs."
            ) from None
        rows += [row] if row else []
    return rows

"""The part that each column plays in a model."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

from apcinv._utils.arrays import Bools
from apcinv.rows.formula import Formula


@dataclass(frozen=True)
class Roles:
    """Which column is what. `times` maps two or three of the scales to their columns."""

    response: Hashable
    times: Mapping[str, Hashable]
    exposure: Hashable | None = None
    weights: Hashable | None = None
    samples: tuple[Hashable, ...] = ()
    survey_weights: Hashable | None = None
    cluster: Hashable | None = None
    strata: Hashable | None = None
    formula: Formula | None = None
    person: Hashable | None = None
    panel: str | None = None  # 'fixed' or 'random', if there are persons
    replicate_weights: tuple[Hashable, ...] = ()
    replicate_scale: float = 1.0

    def on_rows(self, rows: Bools) -> "Roles":
        return replace(self, formula=self.formula and self.formula.on_rows(rows))

    def named(self) -> list[tuple[str, Hashable]]:
        roles = "exposure", "weights", "survey_weights", "cluster", "strata", "person"
        optional = {role: getattr(self, role) for role in roles}
        return [
            ("response", self.response),
            *self.times.items(),
            *((role, name) for role, name in optional.items() if name is not None),
            *(("sample", name) for name in self.samples),
            *(("replicate_weights", name) for name in self.replicate_weights),
        ]

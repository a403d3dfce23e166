"""Each parameter's printed name, as weights on the samples' effects."""

import numpy as np

from apcinv._utils.arrays import Floats
from apcinv.models.statsmodels.record import ResultRecord
from apcinv.results.record import Record


class NamedRows:
    """The names in a fit's `to_frame()`, in a statsmodels result's `params`, and of covariates."""

    def __init__(self, record: Record) -> None:
        self.record, layout = record, record.parametrization
        places = [(p, row) for p in layout.parts for row in range(len(p.mapping.parameters))]
        self.places = dict(zip(layout.names, places, strict=True))
        self.known = {*self.places, *(covariate.name for covariate in record.space.covariates)}
        if isinstance(record, ResultRecord):
            self.known |= set(record.columns)

    def rows(self, name: str) -> Floats:
        """One row for each sample. Their products with the effects add up to the parameter."""
        if isinstance(self.record, ResultRecord) and name in self.record.columns:
            return self.record.parameter_row(name)[None]
        part, row = self.places[name]
        count = len(self.record.members)
        own = 1.0 * (np.arange(count) == part.sample)
        mean = np.full(count, 1 / count)
        shares = {"common": mean, "difference": own - mean, "sample": own}[part.kind]
        return shares[:, None] * part.mapping.matrix[[row]].toarray()

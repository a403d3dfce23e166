"""The fit as a view reads it, with whatever fixed effects absorb left open."""

from dataclasses import replace

import numpy as np

from apcinv.core.designs import COHORT
from apcinv.models.additive import additive_record
from apcinv.results.record import Record


def view_record(fit: object, covariates: str = "zero") -> Record:
    """Persons' levels take up any cohort effect, so a design without one does not make it zero."""
    record = additive_record(fit, covariates)
    if not record.has_fixed_effects:
        return record
    cohorts = np.eye(record.space.size)[:, record.space.slices[COHORT]]
    samples = list(record.estimate.samples)
    for block in record.estimate.blocks:
        for place, s in zip(np.eye(len(block)), block, strict=True):
            null = np.hstack([samples[s].own_null, np.kron(place, cohorts)])
            samples[s] = replace(samples[s], own_null=null)
    return replace(record, estimate=replace(record.estimate, samples=samples))

"""The age-period-cohort model."""

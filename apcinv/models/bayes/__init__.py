"""The Bayesian model."""

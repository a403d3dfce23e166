"""Checks of a fit, and what is said of them."""

"""The one solver: Newton's method on normal equations that are never formed in full."""

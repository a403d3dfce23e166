"""The term `apc` in statsmodels' models, and the reading of their results."""

"""Standard populations, and directly standardised rates."""

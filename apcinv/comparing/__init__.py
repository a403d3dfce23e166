"""Tables of nested fits, and their diagnostics."""

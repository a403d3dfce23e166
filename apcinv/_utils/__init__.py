"""Utilities that know no statistics."""

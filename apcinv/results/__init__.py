"""The record that every kind of fit hands upward."""

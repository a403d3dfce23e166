"""Lee-Carter models."""

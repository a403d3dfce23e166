"""Effects, coefficient tables and the words for models."""

"""One folder a model. The folders do not import each other."""

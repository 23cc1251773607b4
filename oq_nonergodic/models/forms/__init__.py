"""The fixed parts of models: what is the same everywhere."""

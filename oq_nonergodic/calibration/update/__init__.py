"""Adding records to a fitted Gaussian-process model."""

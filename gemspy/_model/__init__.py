"""Layer 2: the description of a model."""

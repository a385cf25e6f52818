"""Several models on the same people."""

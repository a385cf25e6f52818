"""Layer 5: the interface of the R package gems."""

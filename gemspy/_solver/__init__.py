"""Layer 3: state probabilities without simulation."""

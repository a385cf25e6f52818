"""Layer 4: estimates from histories."""

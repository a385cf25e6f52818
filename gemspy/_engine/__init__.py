"""Layer 3: the simulator."""

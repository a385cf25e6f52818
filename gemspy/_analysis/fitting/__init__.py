"""Models fitted to histories."""

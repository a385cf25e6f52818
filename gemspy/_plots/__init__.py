"""Layer 5: plots. Importing these modules imports matplotlib."""

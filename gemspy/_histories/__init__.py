"""The table of histories that simulated and observed people share."""

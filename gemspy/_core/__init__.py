"""Layer 1: timing laws, random streams, users' functions and the table of histories."""

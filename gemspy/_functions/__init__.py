"""Users' functions: recorded once, and then run on arrays."""

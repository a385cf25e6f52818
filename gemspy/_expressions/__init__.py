"""What a user's function computes, recorded as an expression graph that can run on arrays."""

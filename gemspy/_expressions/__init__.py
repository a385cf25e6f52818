"""What a user's function computes, as a graph of elementary steps."""

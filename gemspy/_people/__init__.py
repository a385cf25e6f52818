"""What is known of a block of people while it is simulated."""

"""Reading life tables as they are published."""

"""Users' functions: followed once for one person, then worked out for everybody on arrays."""

"""Reading and writing histories as a codebook says. Nothing here looks at a header's words."""

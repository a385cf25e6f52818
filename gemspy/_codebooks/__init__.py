"""The codebook, which says completely how a table of patients is read and written."""

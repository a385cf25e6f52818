"""The codebook on the page: its draft, the edits that keep it coherent, and its controls."""

"""The functions of R's gems."""

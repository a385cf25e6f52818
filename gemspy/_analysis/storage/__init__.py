"""Histories as a folder of Parquet tables. The manual's page on storage gives the format."""

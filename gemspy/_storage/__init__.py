"""Histories on disk: a folder of Parquet tables, and a JSON manifest that describes them."""

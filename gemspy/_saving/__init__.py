"""Model files: models and fits as versioned JSON.

Each module has a pair of functions for each part of a model: ``write_…`` turns the part into plain
data, and ``read_…`` builds it again from an `Entry` of a file. The keys and kinds are a promise to
later releases, and ``docs/reference/model-files.md`` lists them. Add to them, but never change one.
"""

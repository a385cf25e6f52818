"""What a study sees of a cohort: sampling, delayed entry, censoring, visits and errors.

A study is a list of `Step`s. Each turns a `Sample`, which holds both the truth and what has been
recorded, into another. `ObservedTable` turns the last one into histories.
"""

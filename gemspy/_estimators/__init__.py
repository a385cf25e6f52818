"""Nonparametric estimators: state probabilities, cumulative hazards, durations, rates and tests.

To add one, write a documented function of ``self: Front[HistoryTable]`` in a file here, and name it
as a method in `_api/histories.py`. If it rests on totals that add up over people, hand a
`tally.Estimator` to `estimate_table`, as `person_time.py` does: groups, threads and summaries
then come with it. If it must see everybody at once, use `whole_groups`, as `hazards` does.
"""

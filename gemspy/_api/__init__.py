"""The public `Model`, `Histories` and `Cohort`, which hand the work to the folders below."""

"""The public `Model`, `Histories` and `ArtCohort`, which hand the work to the folders below."""

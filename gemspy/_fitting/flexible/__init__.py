"""Hazards that choose their own form, for synthetic cohorts: of moves, and of loss to follow-up."""

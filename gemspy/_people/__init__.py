"""The covariates, variables and histories of a block of people, while they are simulated."""

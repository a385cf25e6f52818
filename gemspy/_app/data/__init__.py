"""The part Data: a file of patients, from reading it to a synthetic cohort."""

"""What a study sees of a cohort."""

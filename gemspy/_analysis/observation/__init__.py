"""What a study would have seen of a cohort."""

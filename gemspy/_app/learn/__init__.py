"""The part Learn: short experiments in which one predicts, tries and reads why."""

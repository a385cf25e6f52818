"""The part Build: a model with sliders, and what it gives."""

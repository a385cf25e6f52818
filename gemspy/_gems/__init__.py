"""The interface of the R package gems, under its own names, as a way to build and run a `Model`.

See Blaser et al. (2015), "gems: An R Package for Simulating from Disease Progression Models",
Journal of Statistical Software 64(10).
"""

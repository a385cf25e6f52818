"""Timing laws: the distributions of the times at which timers fire.

An event time is simulated by inversion. Each person has a standard exponential draw, and the event
comes when their cumulative hazard equals it. `base` has this interface. The parametric families
invert a formula, and a hazard that is given as a function is integrated by `integration`.
"""

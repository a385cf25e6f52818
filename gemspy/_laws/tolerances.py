"""The tolerances and limits with which hazard functions are integrated."""

#: The error allowed in one quadrature panel, relative to the person's exponential draw.
TOLERANCE = 3e-7
#: A hazard that is negative by no more than this is taken for 0 with a rounding error.
NEGLIGIBLE_HAZARD = 1e-14
#: Stands for an infinite hazard, so that sums and polynomial coefficients stay finite.
INFINITE_HAZARD = 1e250
#: An integral above this has a share of `INFINITE_HAZARD` in it, and is reported as infinite.
INFINITE_INTEGRAL = 1e200
#: In a run without a horizon, an event that has not happened by this time never does.
FOREVER = 1e15
#: The narrowest peak that is sure to be seen in a function that cannot be traced, as a share of
#: the run's length.
RESOLUTION = 1 / 200

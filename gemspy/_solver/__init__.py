"""State probabilities and outcomes of a multistate model, computed without simulation.

`population` cuts kinds of people × parameter draws into blocks of *cases*. For each block, `refine`
picks a method: `chain` in discrete time, and otherwise `markov`, `renewal` or `lattice`. The method
describes who is where over time (`trajectory`), and a question (`curves` or `rewards`) adds that
up.
"""

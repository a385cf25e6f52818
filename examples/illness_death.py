"""Simulate illness and death, print the mean times, and save a figure."""

import numpy as np

import gemspy as gp

model = gp.Model(
    states=["well", "ill", "dead"],
    transitions=[
        gp.Transition("well", "ill", gp.Weibull(shape=1.5, scale=8)),
        gp.Transition("well", "dead", gp.Weibull(shape=1.2, scale=20)),
        gp.Transition("ill", "dead", gp.Hazard(lambda t: np.where(t < 1, 0.4, 0.15))),
    ],
)

if __name__ == "__main__":
    cohort = model.simulate(100_000, to=30, seed=1)
    print(cohort.length_of_stay())
    ax = cohort.transition_probabilities(np.linspace(0, 30, 301)).plot(kind="stacked")
    ax.figure.savefig("occupancy.png", dpi=110)

"""Make the manual's synthetic data set, patients.csv. No real person is in it."""

import numpy as np

import gemspy as gp

N = 400
rng = np.random.default_rng(1)
people = {"age": rng.integers(45, 80, N), "sex": rng.choice(["female", "male"], N)}
model = gp.models.illness_death().intervene(
    hazard_ratios={"well -> ill": lambda bl: np.exp(0.03 * (bl["age"] - 60))}
)
cohort = model.simulate(N, to=15, seed=1, baseline=people)
stays, end = cohort.stays, rng.uniform(3, 15, N)[cohort.stays["person"]]
stays["next"] = stays["next"].where(stays["exit"] <= end)
seen = gp.Histories(
    stays.assign(exit=np.minimum(stays["exit"], end))[stays["entry"] < end],
    cohort.states,
    cohort.baseline,
)
seen.to_frame("wide").round(5).to_csv("patients.csv", index=False)

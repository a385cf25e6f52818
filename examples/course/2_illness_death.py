# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 2. Illness and death: clocks and history
#
# People are well, may fall ill, and die. Each arrow has a hazard.

# %%
import matplotlib.pyplot as plt
import numpy as np

import gemspy as gp

model = gp.models.illness_death()
times = np.linspace(0, 30, 61)
model.plot()

# %%
model.simulate(15, to=30, seed=1).plot()

# %% [markdown]
# ## Simulated against solved
#
# This model can also be solved by integration. The simulation scatters around the solution, and
# closes in on it as the cohort grows.

# %%
_, axes = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
for n, ax in zip([100, 10_000], axes, strict=True):
    model.check(times, n, seed=1).plot(ax=ax)

# %% [markdown]
# ## Which time does a hazard read?
#
# The hazard of death among the ill is high at first, and falls. On the *reset* clock, "at first"
# means just after falling ill: the model is semi-Markov. On the *forward* clock it means early in
# the study: the model is Markov. A hazard may also read the *history*; here, a later onset is
# more lethal.

# %%
late_is_worse = gp.Hazard(lambda history: 0.08 * np.exp(0.15 * history.entry("ill")))
models = {
    "reset clock": model,
    "forward clock": gp.models.illness_death(clock="forward"),
    "by time of onset": gp.models.illness_death(death_ill=late_is_worse),
}
gp.compare(models, 50_000, to=30, seed=1).transition_probabilities(times).plot(
    states="ill", kind="lines"
)

# %% [markdown]
# Move the sliders to see what each parameter does.

# %%
gp.explore(model)

# %% [markdown]
# ## Exercises
#
# 1. By what factor does the Monte Carlo error shrink from 1,000 people to 100,000?
# 2. Two people are ill at time 5. One has just fallen ill, and the other did so at time 1. Who is
# likelier to be alive at time 10, under each clock?
#
# ## Answers
#
# **1.** By about 10, the root of 100.

# %%
small, large = (
    model.simulate(n, to=30, seed=1).transition_probabilities(10).se["ill"].item()
    for n in (1000, 100_000)
)
assert 9 < small / large < 11
small / large

# %% [markdown]
# **2.** On the reset clock, the one who has come through the dangerous first years. On the
# forward clock there is no difference: that is the Markov property.

# %%
alive = {
    (name, years): models[name]
    .solve(10, start=5, initial_state="ill", elapsed=years)
    .probabilities["ill"]
    .item()
    for name in ("reset clock", "forward clock")
    for years in (0, 4)
}
assert alive["reset clock", 4] > alive["reset clock", 0]
assert np.isclose(alive["forward clock", 4], alive["forward clock", 0])
alive

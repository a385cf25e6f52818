# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 3. Parameter uncertainty against Monte Carlo error
#
# A small study has estimated a death rate of 0.1 a year, with a standard error of 0.5 on the log
# scale. How many will be alive in ten years?

# %%
import matplotlib.pyplot as plt
import numpy as np

import gemspy as gp


def with_error(sd):
    return gp.Model(
        ["alive", "dead"],
        [gp.Transition("alive", "dead", gp.Exponential("rate"))],
        parameters={"rate": 0.1},
        uncertainty=[gp.MultivariateNormal(["rate"], [[sd**2]], scale="log")],
    )


model, times = with_error(0.5), np.linspace(0, 10, 21)

# %% [markdown]
# There are two ways to use that error. If each person draws a rate of their own, the draws
# average out, and the band shows only the *Monte Carlo error* of a finite cohort. With `draws=`,
# a whole group shares each draw, as all real people share the one true rate. The band then shows
# *parameter uncertainty*.

# %%
_, axes = plt.subplots(2, 2, figsize=(10, 6.5), layout="constrained")
for row, n in zip(axes, [5000, 500_000], strict=True):
    for ax, draws in zip(row, [None, 100], strict=True):
        curves = model.simulate(n, to=10, seed=1, draws=draws).transition_probabilities(times)
        curves.plot(states="alive", ci=True, ax=ax).set_title(f"{n:,} people, draws={draws}")

# %% [markdown]
# More simulated people make the left band vanish, and take only a little noise out of the right
# one. Only more *data* narrow what is left of it. The table gives both errors apart:

# %%
shared = model.simulate(500_000, to=10, seed=1, draws=500)
shared.transition_probabilities(10).to_frame().round(3)

# %% [markdown]
# ## Exercises
#
# 1. Is the mean survival at ten years the survival at the estimated rate, exp(−1) = 0.368? Try a
# standard error of 1.
# 2. The study is repeated with four times as many deaths, which halves the standard error. What
# happens to the band?
#
# ## Answers
#
# **1.** No. Survival is a curved function of the rate, so its mean is not its value at the middle
# rate. This is why a probabilistic analysis can differ from the base case.

# %%
mean = with_error(1).simulate(500_000, to=10, seed=1).transition_probabilities(10)
assert mean.lower["alive"].item() > np.exp(-1)
mean.to_frame().round(3)

# %% [markdown]
# **2.** It is about half as wide. Solving for each draw gives the band without any simulation
# noise.

# %%
solved = [with_error(sd).solve(10, draws=300, seed=1) for sd in (0.5, 0.25)]
wide, narrow = ((one.upper - one.lower)["alive"].item() for one in solved)
assert 1.7 < wide / narrow < 2.1
wide, narrow

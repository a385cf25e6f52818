# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 1. Hazards and competing risks
#
# A *hazard* is the rate at which something happens to those to whom it has not happened yet. Here
# patients relapse at a hazard that falls with time, and die of other causes at one that rises.

# %%
import matplotlib.pyplot as plt
import numpy as np

import gemspy as gp

relapse, death = gp.Weibull(shape=0.8, scale=12), gp.Weibull(shape=2, scale=9)
times = np.linspace(0.1, 15, 150)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), layout="constrained")
for name, law in {"relapse": relapse, "death": death}.items():
    left.plot(times, law.hazard(times), label=name)
    right.plot(times, law.survival(times))
left.set(xlabel="Years", ylabel="Hazard")
right.set(xlabel="Years", ylabel="exp(−cumulative hazard)")
left.legend()

# %% [markdown]
# The two compete: whichever comes first ends the remission. We give each person a time for both,
# and keep the earlier.

# %%
model = gp.Model(
    ["remission", "relapse", "dead"],
    [gp.Transition("remission", "relapse", relapse), gp.Transition("remission", "dead", death)],
)
cohort = model.simulate(20_000, to=15, seed=1)
cohort.transition_probabilities(times).plot(kind="stacked")

# %% [markdown]
# ## Why 1 − Kaplan–Meier is wrong
#
# A common analysis of relapse counts deaths as censored, and reports one minus the Kaplan–Meier
# curve. But Kaplan–Meier assumes that the censored go on to relapse like everybody else, and the
# dead do not.


# %%
def one_minus_km(cohort, cause):
    stays = cohort.stays
    others_censored = stays.assign(next=stays["next"].where(stays["next"] == cause))
    curves = gp.Histories(others_censored, cohort.states).cumulative_incidence(times)
    return curves.probabilities[cause]


ax = cohort.cumulative_incidence(times).plot(states="relapse", ci=True)
ax.plot(times, one_minus_km(cohort, "relapse"), "k--")
ax.legend([ax.lines[0], ax.lines[1]], ["share who have relapsed", "1 − Kaplan–Meier"])
ax.set_ylim(0, 0.8)

# %% [markdown]
# The dashed curve estimates `1 - relapse.survival(t)`: the risk in a world where nobody dies, and
# even that only if the two risks are independent.
#
# ## Exercises
#
# 1. Add up 1 − Kaplan–Meier for both causes at 15 years. What is wrong with the sum?
# 2. A treatment halves the hazard of death, and leaves the hazard of relapse alone. What happens
# to the share who relapse?
#
# ## Answers
#
# **1.** It is above 1, although nobody can have both. The cumulative incidences add up properly.

# %%
wrong = sum(one_minus_km(cohort, cause).iloc[-1] for cause in ("relapse", "dead"))
proper = cohort.cumulative_incidence(15).probabilities[["relapse", "dead"]].sum(axis=1).item()
assert proper <= 1 < wrong
wrong, proper

# %% [markdown]
# **2.** It rises, because more people live long enough to relapse. An effect on a risk need not
# be an effect on its hazard.

# %%
treated = model.intervene(hazard_ratios={"remission -> dead": 0.5})
change = gp.compare({"usual": model, "treated": treated}, 20_000, to=15, seed=1).differences(times)
assert change["treated"].lower["relapse"].iloc[-1] > 0
change.plot(states="relapse", ci=True, kind="lines")

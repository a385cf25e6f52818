# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 5. Screening, lead time and length bias
#
# A cancer is first hidden, then diagnosed from its symptoms, and may kill. Half of the cancers
# are slow, both to show and to kill. In this model **early detection does no good at all**. Can
# it look as if it did?

# %%
import matplotlib.pyplot as plt
import numpy as np

import gemspy as gp


def pace(bl):
    return np.where(bl["slow"], 1, 5)


living = ["healthy", "hidden", "diagnosed"]
model = gp.Model(
    [*living, "cancer death", "other death"],
    [
        gp.Transition("healthy", "hidden", gp.Weibull(4, 95)),
        gp.Transition("hidden", "diagnosed", gp.Exponential(0.15), hazard_ratio=pace),
        gp.Transition("diagnosed", "cancer death", gp.Exponential(0.07), hazard_ratio=pace),
        gp.Transition(
            living, "other death", gp.Gompertz(0.09, 5e-5), clock="forward", name="other causes"
        ),
    ],
    baseline=gp.Population({"slow": {True: 1, False: 1}}),
)
model.plot()

# %%
cohort = model.simulate(100_000, seed=1)
test, detect = gp.ScreeningTest(0.9, 0.95), {"hidden": "diagnosed"}
screened = gp.Screening(test, start=50, stop=75, every=3, detect=detect).apply(cohort)
found = screened.cohort.variables["detected_at"] < np.inf

# %% [markdown]
# ## Lead time
#
# A simulation can show the same people with and without screening. Those whom it finds seem to
# survive their cancer for longer. Yet each dies on exactly the same day: only the diagnosis has
# moved.


# %%
def diagnosis_and_death(people):
    table = people.time_to_state
    return table["diagnosed"], table[["cancer death", "other death"]].min(axis=1)


(early, death), (late, same_death) = map(diagnosis_and_death, (screened.cohort, cohort))
assert np.allclose(death, same_death)

years, both = np.linspace(0, 20, 81), found & late.notna()
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
for name, diagnosis in {"screened": early, "not screened": late}.items():
    left.plot(years, [((death - diagnosis)[both] > t).mean() for t in years], label=name)
left.set(xlabel="Years since diagnosis", ylabel="Alive", title="The same people")
left.legend()
some = death[both].index[:12]
right.hlines(range(12), early[some], late[some], "C0", linewidth=5, label="lead time")
right.hlines(range(12), late[some], death[some], "C1", linewidth=5, label="after symptoms")
right.set(xlabel="Age", yticks=[], title="Twelve of them, to their deaths")
right.legend(loc="upper left", bbox_to_anchor=(1, 1))

# %% [markdown]
# ## Length bias
#
# A slow cancer stays hidden for longer, so a test is likelier to meet it. The cancers that
# screening finds were the milder ones to begin with.

# %%
slow, between = cohort.baseline["slow"], ~found & early.between(50, 75)
shares = {
    "all cancers": slow[cohort["hidden"].notna()].mean(),
    "found by screening": slow[found].mean(),
    "found between screens": slow[between].mean(),
}
_, ax = plt.subplots(figsize=(6, 2.2), layout="constrained")
ax.barh(list(shares), list(shares.values()))
ax.set_xlabel("Share that are slow")

# %% [markdown]
# ## Exercises
#
# 1. Which figure would show that this screening is useless?
# 2. How many of the cancers that it finds would never have been noticed? Does that change if
# screening goes on to 90?
#
# ## Answers
#
# **1.** Deaths from the cancer, or life years, among everybody who is invited. Neither depends on
# when a diagnosis is made.

# %%
summary = screened.summary()
assert summary["estimate"]["cancer_deaths_averted_per_1000"] == 0
summary.loc[["cancer_deaths_averted_per_1000", "lyg_per_1000", "lead_time"]].round(2)

# %% [markdown]
# **2.** That is *overdiagnosis*. It grows with age, as other causes of death come first more
# often.

# %%
longer = gp.Screening(test, start=50, stop=90, every=3, detect=detect).apply(cohort).summary()
to_75, to_90 = (table["estimate"]["overdiagnosis"] for table in (summary, longer))
assert to_90 > to_75
to_75, to_90

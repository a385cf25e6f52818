# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 7. Overdiagnosis in a screening trial
#
# A cancer is *overdiagnosed* if screening finds it, and it would never have given symptoms in the
# person's life. Nobody can tell that of one patient. A trial can only count the *excess* of
# diagnoses in its screened arm. When is that the same thing?
#
# Here a fifth of the cancers are indolent, and never give symptoms. The others do so within six
# years. The values are an illustration.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import gemspy as gp


def natural_history(indolent):
    return gp.models.preclinical(onset=0.005, sojourn=stats.uniform(0, 6), indolent=indolent)


natural_history(indolent=0.2).plot()

# %% [markdown]
# ## The trial
#
# We enrol 100,000 people who are alive and undiagnosed at 50, and draw half of them for four yearly
# screens. The simulation gives each person two lives, one with the screens and one without. The
# trial sees only the life of the arm that the person was drawn for.

# %%
test = gp.ScreeningTest(sensitivity=0.8)
four_screens = gp.Screening(test, at=[50, 51, 52, 53])
years = np.linspace(0, 20, 161)


def randomise(programme, indolent):
    """The screened and the control arm. Times are years in the trial, and NaN for never."""
    cohort = natural_history(indolent).simulate(110_000, seed=1)
    screened = programme.apply(cohort).cohort
    lives = {
        "symptoms": cohort["diagnosed"],
        "death": cohort["dead"],
        "diagnosis if screened": screened["diagnosed"],
    }
    people = pd.DataFrame(lives) - 10  # The model's people are 40 at its time 0.
    eligible = people[people[["symptoms", "death"]].min(axis=1) > 0]
    enrolled = eligible.sample(100_000, random_state=1)
    return enrolled.head(50_000), enrolled.tail(50_000)


def cumulative(times):
    return np.searchsorted(np.sort(times), years, side="right")


def follow(programme, indolent):
    """The cumulative counts of a trial, by year."""
    screened_arm, control_arm = randomise(programme, indolent)
    diagnosis = screened_arm["diagnosis if screened"]
    counts = pd.DataFrame(index=pd.Index(years, name="year"))
    counts["screened arm"] = cumulative(diagnosis)
    counts["control arm"] = cumulative(control_arm["symptoms"])
    counts["excess"] = counts["screened arm"] - counts["control arm"]
    # Diagnoses are rare, so each count is nearly Poisson.
    counts["se"] = np.sqrt(counts["screened arm"] + counts["control arm"])
    # No real trial can see these two.
    counts["overdiagnosed"] = cumulative(diagnosis[screened_arm["symptoms"].isna()])
    added = counts["screened arm"] - cumulative(screened_arm["symptoms"])
    counts["only early"] = added - counts["overdiagnosed"]
    return counts


def plot(counts):
    _, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    left.plot(counts["screened arm"], color="#0072B2", label="screened arm")
    left.plot(counts["control arm"], "--", color="#555555", label="control arm")
    excess = counts["excess"]
    margin = 1.96 * counts["se"]
    right.fill_between(years, excess - margin, excess + margin, color="#009E73", alpha=0.25, lw=0)
    right.plot(excess, color="#009E73", label="excess, with 95% band")
    right.plot(counts["overdiagnosed"], "--", color="#D55E00", label="truly overdiagnosed")
    for ax, label in [(left, "People diagnosed"), (right, "People")]:
        ax.set(xlabel="Years since the first screen", ylabel=label, xticks=range(0, 21, 5))
        ax.set_ylim(bottom=0)
        ax.legend(loc="lower right")


trial = follow(four_screens, indolent=0.2)
plot(trial)

# %% [markdown]
# ## Waiting for the control arm
#
# At first the excess also holds cancers that were only found early. Their counterparts in the
# control arm are diagnosed over the next years. The excess estimates overdiagnosis once the
# longest preclinical time has passed since the last screen (Gulati, Feuer and Etzioni 2016,
# PMC4945702). Here that is in year 3 + 6. What then remains between the two is chance.

# %%
assert trial["excess"][4] - trial["overdiagnosed"][4] > 4 * trial["se"][4]
assert trial["only early"][8] > 0
assert trial["only early"][9] == 0
trial.loc[[4, 6, 8, 9, 15]].round()

# %% [markdown]
# ## Exercises
#
# 1. Is anybody overdiagnosed if no cancer is indolent? Could this trial tell?
# 2. The screened arm goes on being screened every year. Does long follow-up still mend the excess?
#
# ## Answers
#
# **1.** Yes: a few die of something else before their symptoms would have come. At this age they
# are far fewer than the standard error of the excess, so the trial cannot tell them from none.

# %%
progressive = follow(four_screens, indolent=0).loc[15]
assert 0 < progressive["overdiagnosed"] < progressive["se"] / 2
progressive.round()

# %% [markdown]
# **2.** No. Each screen finds new cancers early, so the control arm never catches up, and the
# excess overstates overdiagnosis for as long as screening goes on.

# %%
continued = follow(gp.Screening(test, start=50, stop=71, every=1), indolent=0.2)
assert continued["excess"][20] - continued["overdiagnosed"][20] > 3 * continued["se"][20]
plot(continued)

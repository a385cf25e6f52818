# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 4. From data to a synthetic cohort
#
# We begin with a file of 400 patients, some of them censored. It is itself simulated, so that we
# know the truth; with your own file, skip the first cell.

# %%
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

import gemspy as gp

truth = gp.models.illness_death().intervene(
    hazard_ratios={"well -> ill": lambda bl: 1 + bl["smoker"]}
)
people = gp.Population({"smoker": {0: 0.6, 1: 0.4}})
lost = gp.study.dropout(stats.uniform(3, 15))
file = Path(tempfile.mkdtemp(), "patients.csv")
truth.simulate(400, to=15, seed=1, baseline=people).observe(lost).export(file, "wide")
gp.read_table(file).head()

# %% [markdown]
# ## Read and estimate
#
# With censoring, counting people in each state would mislead. The Aalen–Johansen estimator lets
# those still in view stand in for those who were lost.

# %%
patients, times = gp.read_histories(file), np.linspace(0, 15, 61)
patients.transition_probabilities(times).plot(ci=True)

# %% [markdown]
# ## Fit and check
#
# We fit a law to each arrow, and set it against the Nelson–Aalen estimate, which assumes no law.

# %%
fitted = gp.fit(patients, "weibull", formula={"well -> ill": "smoker"})
fitted.plot()
fitted.estimates.round(2)

# %% [markdown]
# ## Make new people
#
# The synthesiser chooses its own model, and writes new people in the form of the file. Their
# curves should run inside the bands of the real ones.

# %%
synthesizer = gp.Synthesizer(file)
synthetic = synthesizer.sample(5000, seed=1)
evaluation = synthesizer.evaluate(synthetic)
evaluation.plot()
evaluation.verdicts.round(2)

# %% [markdown]
# ## Exercises
#
# 1. Would constant hazards have done as well?
# 2. Drop everybody who was lost before year 10, and take the share who are dead at 10 among the
# rest. Over many such studies, is that right?
#
# ## Answers
#
# **1.** No: their AIC is far higher.

# %%
constant = gp.fit(patients, "exponential", formula={"well -> ill": "smoker"})
assert constant.aic > fitted.aic + 10
constant.aic, fitted.aic

# %% [markdown]
# **2.** It is too high, because whoever dies early cannot be lost. Aalen–Johansen has no such
# bias.


# %%
def both_ways(seen):
    last = seen.stays.groupby("person").tail(1)
    known = last[last["next"].notna() | (last["exit"] >= 10)]
    return {
        "dropped": (known["exit"] < 10).mean(),
        "Aalen–Johansen": seen.transition_probabilities(10).probabilities["dead"].item(),
    }


dead = truth.solve(10, baseline={"smoker": [0, 0, 0, 1, 1]}).probabilities["dead"].item()
true = {"dropped": dead, "Aalen–Johansen": dead}
studies = gp.replicate(
    truth, both_ways, true, 400, observe=lost, replicates=100, to=15, seed=1, baseline=people
)
bias = studies.summary.xs("bias", level="measure")
assert bias["lower"]["dropped"] > 0.05 > 0.01 > abs(bias["estimate"]["Aalen–Johansen"])
bias.round(3)

# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 8. What a synthetic cohort does and does not hide
#
# A hospital hands out a synthetic table in place of its 1,000 patients. Half of them have an
# infection, which is a secret, and which raises a blood marker by three standard deviations. A few
# patients live on an island, and all of those are infected. We also simulate 1,000 *outsiders*,
# who were never in the hospital's table.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression

import gemspy as gp


def patients_and_outsiders(islanders):
    rng = np.random.default_rng(1)
    on_island = np.arange(2000) < islanders
    infected = on_island | (rng.random(2000) < 0.5)
    baseline = {
        "age": rng.normal(60, 10, 2000).round(1),
        "weight": rng.normal(75, 12, 2000).round(1),
        "marker": rng.normal(np.where(infected, 8, 5), 1).round(2),
        "home": np.where(on_island, "island", "mainland"),
        "infected": infected,
    }
    cohort = gp.models.illness_death().simulate(2000, to=10, seed=1, baseline=baseline)
    everybody = cohort.to_frame("wide")
    return everybody.head(1000), everybody.tail(1000)


patients, outsiders = patients_and_outsiders(islanders=3)
synthesizer = gp.Synthesizer(patients)
synthetic = synthesizer.sample(3000, seed=1)
synthetic.head()

# %% [markdown]
# ## It hides the rows
#
# No synthetic row has a patient's covariates, and the rows are no nearer to the patients than to
# the outsiders. So the usual attacks cannot tell who was in the hospital: an AUC of 0.5 is that of
# guessing.

# %%
evaluation = synthesizer.evaluate(synthetic, holdout=outsiders)
risks = evaluation.verdicts.loc["Risk"]
assert evaluation.figures["copies"] == 0
assert (risks["verdict"] == "passes").all()
risks.round(2)

# %% [markdown]
# ## It does not hide the relations
#
# The table is useful because it keeps the relations between its columns. One of them gives the
# secret away.

# %%
_, axes = plt.subplots(1, 2, figsize=(10, 3.4), sharex=True, sharey=True, layout="constrained")
for ax, title, table in zip(axes, ["Real", "Synthetic"], [patients, synthetic], strict=True):
    for label, rows in {"not infected": ~table["infected"], "infected": table["infected"]}.items():
        ax.hist(table["marker"][rows], np.arange(1, 12, 0.5), density=True, alpha=0.6, label=label)
    ax.set(title=title, xlabel="Blood marker")
axes[0].set(ylabel="Density", ylim=(0, 0.55))
axes[0].legend(ncols=2)

# %% [markdown]
# Somebody who knows a neighbour's marker can learn a rule from the synthetic table alone, and infer
# the infection. This is *attribute disclosure*. The rule works as well for outsiders, so it is
# knowledge about the disease, and staying out of the table would have been no protection.

# %%
rule = LogisticRegression().fit(synthetic[["marker"]], synthetic["infected"])
guessed_right = {
    name: rule.score(table[["marker"]], table["infected"])
    for name, table in {"patients": patients, "outsiders": outsiders}.items()
}
assert min(guessed_right.values()) > 0.9
guessed_right

# %% [markdown]
# ## It hides only the rarest people
#
# The synthesiser never draws a category that fewer than five people have. From a larger one it
# learns. With a few dozen islanders, nearly all the synthetic ones are infected, and whoever knows
# that a patient is from the island knows the secret.

# %%
rows = {}
for islanders in [3, 5, 10, 20, 40]:
    table = gp.Synthesizer(patients_and_outsiders(islanders)[0]).sample(20_000, seed=1)
    infected = table["infected"][table["home"] == "island"]
    rows[islanders] = {"synthetic islanders": len(infected), "share infected": infected.mean()}
island = pd.DataFrame(rows).T.rename_axis("real islanders")
assert island["synthetic islanders"][3] == 0
assert island["share infected"][40] > 0.9

_, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
bars = ax.bar(island.index.astype(str), island["share infected"].fillna(0), color="C1")
ax.bar_label(bars, [f"of {n:.0f}" if n else "none drawn" for n in island["synthetic islanders"]])
ax.axhline(patients["infected"].mean(), color="black", linestyle="--", label="all patients")
ax.set(xlabel="Real islanders", ylabel="Synthetic islanders who are infected", ylim=(0, 1.1))
ax.legend(loc="upper left")

# %% [markdown]
# ## Exercises
#
# 1. Does the evaluation notice that 40 islanders are given away?
# 2. How could the hospital protect them, and what would that cost?
#
# ## Answers
#
# **1.** No. Every check of risk passes, because the checks look for copies and for rows that are
# too close. They are measurements, and **no formal guarantee of privacy**.

# %%
patients, outsiders = patients_and_outsiders(islanders=40)
synthesizer = gp.Synthesizer(patients)
risks = synthesizer.evaluate(synthesizer.sample(3000, seed=1), outsiders).verdicts.loc["Risk"]
assert (risks["verdict"] == "passes").all()
risks.round(2)

# %% [markdown]
# **2.** It can leave the column out. Then nobody can study the island with this table, and the
# marker still tells on everybody. Somebody who knows the data has to decide what may be learnt.

# %%
without_home = gp.Synthesizer(patients, treat={"home": "omit"}).sample(3000, seed=1)
assert "home" not in without_home
without_home.groupby("infected")["marker"].mean().round(1)

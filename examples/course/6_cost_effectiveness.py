# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 6. Cost-effectiveness
#
# In the Sick-Sicker model (Krijkamp et al. 2018), a treatment costs 12,000 a year and improves
# life in the sick state. Nobody can tell the sick from the sicker, so both are treated. Is it
# worth it?

# %%
import numpy as np
from scipy import stats

import gemspy as gp

arms = {"usual care": gp.models.sick_sicker(), "treatment": gp.models.sick_sicker(treated=True)}
arms["treatment"].plot()

# %% [markdown]
# ## The base case
#
# The same people live under both arms, so the difference has little noise. The *ICER* is the
# extra cost for each extra quality-adjusted life year (QALY).

# %%
base = gp.compare(arms, 50_000, to=31, seed=1).outcomes(discount=0.03)
base.icer_table().round(2)

# %% [markdown]
# ## Uncertainty
#
# Each point is one draw of the parameters. Below the line, the treatment is worth its price to
# somebody who would pay 150,000 for a QALY.

# %%
uncertainty = {
    "cost_treatment": stats.gamma(70, scale=170),
    "utility_treated": stats.beta(95, 5),
    "rate_sick_sicker": stats.gamma(30, scale=0.0058),
}
uncertain = {name: arm.with_uncertainty(uncertainty) for name, arm in arms.items()}
decision = gp.compare(uncertain, 400_000, to=31, seed=1, draws=200).outcomes(discount=0.03)
decision.plot("plane", wtp=150_000)

# %%
wtp = np.linspace(50_000, 300_000, 51)
decision.plot("acceptability", wtp)

# %% [markdown]
# The *expected value of perfect information* is the most that further research could be worth,
# for each patient. It peaks where the decision is closest.

# %%
decision.plot("evpi", wtp)

# %% [markdown]
# ## Exercises
#
# 1. At what yearly price would the treatment have an ICER of 100,000?
# 2. Does discounting favour the treatment or not? Why?
#
# ## Answers
#
# **1.** The price is the only difference in cost, so the ICER is in proportion to it.


# %%
def icer(arms, discount=0.03):
    outcomes = gp.compare(arms, 50_000, to=31, seed=1).outcomes(discount=discount)
    return outcomes.icer_table()["icer"]["treatment"]


price = 12_000 * 100_000 / icer(arms)
cheaper = arms | {"treatment": arms["treatment"].with_parameters(cost_treatment=price)}
assert np.isclose(icer(cheaper), 100_000)
price

# %% [markdown]
# **2.** It favours it. The later years are spent more in the sicker state, where the treatment
# costs as much and does nothing, and discounting makes those years count for less.

# %%
assert icer(arms, 0.03) < icer(arms, 0)
icer(arms, 0.03), icer(arms, 0)

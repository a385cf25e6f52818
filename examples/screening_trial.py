"""Find when a screening trial's excess of diagnoses measures overdiagnosis.

Gulati, Feuer and Etzioni (2016, PMC4945702) show that, if screening stops, it does so only when
the longest preclinical time has passed since the last screen. Here that time is six years, and the
screens are in years 0 to 3. The values are an illustration.
"""

import numpy as np
import pandas as pd
from scipy import stats

import gemspy as gp

model = gp.models.preclinical(onset=0.005, sojourn=stats.uniform(0, 6), indolent=0.1)
programme = gp.Screening(gp.ScreeningTest(0.5), at=[50, 51, 52, 53], attendance=0.8)
trial = programme.apply(model.simulate(200_000, seed=1))

# Both arms hold the same people, who are 40 at time 0. So the excess has no noise of its own.
years = np.arange(13)
control, screened = (arm["diagnosed"].to_numpy() for arm in (trial.unscreened, trial.cohort))
excess = [np.sum(screened <= 10 + year) - np.sum(control <= 10 + year) for year in years]
overdiagnosed = trial.by_round()["overdiagnosed"].sum()

table = pd.DataFrame(
    {"excess": excess, "overdiagnosed": overdiagnosed}, pd.Index(years, name="year")
)
print(table)
assert table["excess"][3] > 2 * overdiagnosed
assert (table["excess"][9:] == overdiagnosed).all()

"""The stroke study of Tikka et al. (2021), International Journal of Microsimulation 14(3).

Run ``python examples/stroke_study.py [PEOPLE]``; by default there are 3.6 million.
"""

import sys

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special, stats

import gemspy as gp

RISKS = ["age", "smoking", "sbp", "hdl", "diabetes", "parental_stroke"]

n = int(float(sys.argv[1])) if len(sys.argv) > 1 else 3_600_000
usual, people = gp.models.stroke_diabetes(), gp.models.stroke_population(n, seed=1)
scenarios = {
    "usual": usual,
    "industry": usual.intervene(force={"sbp": lambda bl: bl["sbp"] - 0.97}),
    "advice": usual.intervene(
        force={"sbp": lambda bl: bl["sbp"] - 2}, who=lambda bl: 0.5 * (bl["sbp"] >= 140)
    ),
}
cohorts = gp.compare(scenarios, n, to=10, seed=1, baseline=people)


def agrees(bl):
    absent = -9.48433 - 0.31169 * bl["sex"] + 0.113614 * bl["age"] - 0.090696 * bl["bmi"]
    return special.expit(-(absent + 0.68977 * bl["smoking"] + 0.036383 * bl["waist"]))


eligible = gp.study.eligible(lambda bl: ~bl["earlier_stroke"])
invitees = cohorts["usual"].observe(gp.study.invite(10_000), eligible)
groups = {
    "participants": invitees.observe(gp.study.participate(agrees)),
    "invitees": invitees,
    "all": cohorts["usual"].observe(eligible),
}
print(groups["participants"].flow, end="\n\n")

ratios = {}
for group, seen in groups.items():
    table, stays = seen.baseline, seen.stays
    table["stroke"] = table.index.isin(stays["person"][stays["event"] == "stroke"])
    rate, se = 10_000 * table["stroke"].agg(["mean", "sem"])
    print(f"Strokes per 100,000 a year, {group}: {rate:.0f} ± {se:.0f}")
    for sex, rows in table.groupby("sex"):
        fit = sm.Logit(rows["stroke"], sm.add_constant(rows[RISKS])).fit(disp=False)
        ratios[["men", "women"][sex], group] = np.exp(fit.params[RISKS])
print(f"\nOdds ratios\n{pd.DataFrame(ratios).sort_index(axis=1).round(3).to_string()}\n")

strokes = cohorts.outcomes(strokes=gp.Rewards(on_event={"stroke": 1}))
print(f"Change in strokes, paired by person\n{(n * strokes.differences).round().to_string()}\n")

# Deaths within a year, in percent by age: Finland in 2017 (Human Mortality Database). The last
# target is the official share of deaths that are fatal strokes. The model's curve cannot follow
# the ages under 50, so they are left out.
official = pd.Series({"50": 0.7, "70": 2.318, "80": 7.282, "90": 19.325, "fatal": 7.535})
targets = pd.DataFrame({"value": official, "se": official * [0.1, 0.05, 0.03, 0.03, 0.03]})
sample = people[:1_000_000]
bands = pd.cut(sample["age"], [50, 70, 80, 90, 100], right=False, labels=official.index[:4])


def mortality(cohort):
    died = cohort.time_to_state["dead"].notna()
    fatal = cohort.incidence_rates("fatal stroke")["events"].item() / died.sum()
    return 100 * pd.Series({**died.groupby(bands, observed=True).mean(), "fatal": fatal})


# Shape and scale trade off along a narrow ridge, which the search follows.
priors = {"shape": stats.uniform(11, 4), "scale": stats.uniform(150, 30), "a0": stats.uniform(5, 1)}
fitted = gp.calibrate(
    usual,
    targets,
    mortality,
    priors,
    "optimize",
    len(sample),
    to=364 / 365,
    seed=1,
    baseline=sample,
)
print(f"Recalibrated\n{fitted.estimates.round(2)}\n{fitted.fit[['value', 'simulated']].round(2)}")

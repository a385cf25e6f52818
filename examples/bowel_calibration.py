"""Calibrate the natural history of bowel adenomas to published targets.

The targets are the prevalence of adenomas, and the share of them that are small, from the study of
calibration by Jalal and Alarid-Escudero (github.com/hjalal/BayCANN). Each is given a standard error
within the range that they report. The library's values are the truth behind those targets.
"""

import pandas as pd
from scipy import stats

import gemspy as gp

AGES = [52, 62, 72, 82]
PREVALENCE = [0.2799, 0.3345, 0.3993, 0.4702]
SMALL = [0.6870, 0.6020, 0.5556, 0.5268]
NAMES = [f"{target} at {age}" for target in ("prevalence", "small") for age in AGES]


def summarize(cohort):
    shares = cohort.transition_probabilities([age - 50 for age in AGES]).probabilities
    adenoma = shares["small adenoma"] + shares["large adenoma"]
    undiagnosed = adenoma + shares[["normal", "preclinical early", "preclinical late"]].sum(axis=1)
    values = [*(adenoma / undiagnosed), *(shares["small adenoma"] / adenoma)]
    return dict(zip(NAMES, values, strict=True))


model = gp.models.bowel()
targets = pd.DataFrame({"value": PREVALENCE + SMALL, "se": 0.015}, index=NAMES)
priors = {"onset_scale": stats.uniform(70, 70), "growth_rate": stats.uniform(0.01, 0.07)}
result = gp.calibrate(model, targets, summarize, priors, method="optimize", n=50_000, to=32, seed=1)
print(result)
print("The truth:", {name: round(float(model.parameters[name]), 4) for name in priors})

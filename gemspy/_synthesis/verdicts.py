"""The questions that an evaluation answers, each with the limit within which its figure passes."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

#: All the figures, in order. One that cannot be measured is NaN.
FIGURES = (
    "columns_kept", "whole_numbers_kept", "missing_gap", "impossible",
    "km_gap", "km_inside", "ci_overlap", "ci_overlap_min", "follow_up_gap", "correlation_gap",
    "pmse", "pmse_ratio", "auc",
    "copies", "copies_holdout", "uniques_disclosed", "dcr_ratio", "closer_to_real",
    "membership_auc", "membership_precision",
)  # fmt: skip
#: The figures that need people whom the synthesiser has not seen.
NEED_HOLDOUT = ("auc", "closer_to_real", "membership_auc", "membership_precision")
#: These cannot pass 1, so a limit there could never be broken.
_SHARES = ("auc", "copies", "closer_to_real", "membership_auc")
#: What fresh real people score by definition.
BY_DEFINITION = {"impossible": 0, "dcr_ratio": 1} | dict.fromkeys(NEED_HOLDOUT, 0.5)


class Check(NamedTuple):
    """A figure in words. Its limit is ``factor × fresh + margin + noise / √people``."""

    topic: str
    words: str
    factor: float
    margin: float
    noise: float = 0.0
    #: Whether the limit is the lowest value that passes, and not the highest.
    is_floor: bool = False


CHECKS = {
    "impossible": Check("Use", "Share of histories that are impossible", 1, 0),
    "km_gap": Check("Use", "Largest gap between survival curves", 1.5, 0.02),
    "ci_overlap": Check("Use", "Overlap of the intervals of Cox models", 1, -0.2, is_floor=True),
    "correlation_gap": Check("Use", "Largest gap in a correlation of covariates", 1.5, 0.05),
    "follow_up_gap": Check("Use", "Largest gap in a correlation with follow-up", 1.5, 0.05, 1.2),
    "auc": Check("Use", "AUC of telling synthetic from real people", 1, 0.1, 0.8),
    "copies": Check("Risk", "Share of rows with a real person's covariates", 1.15, 0.005, 0.15),
    "dcr_ratio": Check("Risk", "Distance to the closest real record", 1, -0.2, -1, is_floor=True),
    "closer_to_real": Check("Risk", "Share closer to a member than to an outsider", 1, 0.06, 0.8),
    "membership_auc": Check("Risk", "AUC of telling who was in the cohort", 1, 0.05, 0.8),
}


def verdict_table(
    figures: Mapping[str, float], fresh: Mapping[str, float], n_people: int
) -> pd.DataFrame:
    """Each check's figure beside that of fresh real people, with its limit and its verdict."""
    rows = {}
    for name, check in CHECKS.items():
        value = figures.get(name, np.nan)
        usual = fresh.get(name, np.nan)
        limit = check.factor * usual + check.margin + check.noise / np.sqrt(n_people)
        if np.isnan(value) or np.isnan(limit):
            verdict = "not measured"
        elif name in _SHARES and limit >= 1:
            verdict = "cannot tell"
        elif value >= limit if check.is_floor else value <= limit:
            verdict = "passes"
        else:
            verdict = "FAILS"
        rows[check.topic, check.words] = value, float(usual), limit, verdict
    columns = ["synthetic", "fresh real people", "limit", "verdict"]
    index = pd.MultiIndex.from_tuples(list(rows), names=["topic", "check"])
    return pd.DataFrame(list(rows.values()), index, columns)

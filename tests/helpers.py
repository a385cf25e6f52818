import numpy as np
import pandas as pd

import gemspy as gp

#: The largest z that a seeded simulation may show.
Z = 4.5


def assert_share(observed, exact, n):
    """Shares agree by their binomial error."""
    observed, exact = np.asarray(observed, float), np.asarray(exact, float)
    se = np.sqrt(np.maximum(exact * (1 - exact), 0) / n)
    assert np.all(np.abs(observed - exact) <= Z * se + 1e-9), (observed, exact)


def assert_estimates(table, exact):
    """A table of estimates, or a row of one, agrees by its own standard errors."""
    gap = np.abs(np.asarray(table["estimate"]) - exact)
    assert np.all(gap <= Z * np.asarray(table["se"]) + 1e-9), (table, exact)


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.stays, other.stays, check_exact=True)


def survival_model(law, parameters=None, uncertainty=None, **options):
    return gp.Model(
        ["alive", "dead"], [gp.Transition("alive", "dead", law, **options)], parameters, uncertainty
    )


def deaths(law, n=20_000, parameters=None, clock="reset", hazard_ratio=None, **run):
    """Times of death under one law; infinite for survivors."""
    model = survival_model(law, parameters, clock=clock, hazard_ratio=hazard_ratio)
    return model.simulate(n, **{"seed": 1, **run}).time_to_state["dead"].fillna(np.inf).to_numpy()


def stays(rows):
    return pd.DataFrame(rows, columns=["person", "state", "entry", "exit", "next"])


EBMT3 = {
    "states": ["transplant", "recovered", "relapse_or_death"],
    "events": {"recovered": ("prtime", "prstat"), "relapse_or_death": ("rfstime", "rfsstat")},
}


def censored(cohort, seed=0, longest=None):
    """A cohort's stays, cut off at uniform times; written without the code under test."""
    table = cohort.stays
    end = np.random.default_rng(seed).uniform(0, longest or cohort.follow_up, cohort.size)
    table["end"] = end[table["person"]]
    table = table[table["entry"] <= table["end"]].copy()
    table.loc[table["exit"] > table["end"], ["next", "event"]] = None
    table["exit"] = np.minimum(table["exit"], table.pop("end"))
    return gp.Histories(table, cohort.states, cohort.baseline)

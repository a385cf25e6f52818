"""No entry point's result depends on how the same inputs are presented.

Each job takes a `Presentation`, and gives its figures in the disease's own order and unit. The
variable GEMSPY_DISEASES sets the number of generated diseases for each job.
"""

import functools
import os
import tempfile

import numpy as np
import pandas as pd
import pytest
from presentations import HORIZON, Disease, Presentation
from scipy import stats

import gemspy as gp

pytestmark = pytest.mark.filterwarnings("ignore::gemspy.GemspyWarning")

SEEDS = range(int(os.environ.get("GEMSPY_DISEASES", "2")))
FAMILIES = "exponential weibull gompertz lognormal loglogistic piecewise spline royston_parmar cox"
CHANGES = {
    "order": {"reordered": True},
    "names": {"naming": "other names"},
    "codes": {"naming": "codes", "reordered": True},
    "rows": {"shuffled": True},
    "months": {"unit": 12.0},
    "days": {"unit": 365.25},
    "weights": {"weighting": "repeated"},
}


def curves(shown, result):
    """The estimates of some curves, and their errors unless weights stand for repeated rows."""
    errors = [] if shown.weighting else [shown.by_state(result.se)]
    return [shown.by_state(result.probabilities), *errors]


def estimators(shown):
    seen = shown.histories()
    times = shown.times(2.5, 4, 7)
    ill = shown.name(1)
    yield from curves(shown, seen.transition_probabilities(times))
    yield from curves(shown, seen.cumulative_incidence(times, by="arm")["b"])
    for markov in (True, False):
        given = {"start": times[0], "given": ill, "markov": markov}
        yield from curves(shown, seen.transition_probabilities(times, **given))
    yield shown.by_state(seen.length_of_stay(times[-1]).T)[0] / shown.unit
    for clock in ("forward", "reset"):
        yield shown.by_move(seen.cumulative_hazard(times, clock=clock)["estimate"])
    yield seen.sojourn_times().loc[ill, "estimate"] / shown.unit
    yield seen.incidence_rates(ill, times, per=shown.unit)["estimate"]
    yield seen.prevalence(ill, times)["estimate"]
    if not shown.weighting:
        yield shown.by_move(seen.compare_groups("arm", clock="forward")["statistic"])
        yield seen.contrast("arm", times, clock="forward").loc[("b", ill), ["difference", "se"]]


def predictions(shown, fitted, start):
    run = {"baseline": {"x": 0.5, "arm": "b"}, "initial_state": shown.name(0), "start": start}
    yield shown.by_state(fitted.model.solve(shown.times(3, 5.5), **run).probabilities)
    yield shown.by_move(fitted.ratios["estimate" if shown.weighting else "upper"])


def fits(shown):
    """Each disease takes three families in turn, on both clocks."""
    seen = shown.histories()
    for family in FAMILIES.split()[shown.disease.seed % 3 :: 3]:
        # The default number of pieces follows the number of events that were really seen.
        options = (
            {"cuts": shown.times(2.1, 4.1)} if family == "piecewise" and shown.weighting else {}
        )
        # Repeated rows are tied, and Efron's rule tells ties from weights, as it does in R.
        if family != "cox" or not shown.weighting:
            for clock in ("reset", "forward"):
                fitted = gp.fit(seen, family, clock, "x + arm", **options)
                yield from predictions(shown, fitted, start=2 * shown.unit)


def saved_fits(shown):
    """A fit that has been through a file."""
    seen = shown.histories()
    for family in ("weibull", "royston_parmar" if shown.weighting else "cox"):
        with tempfile.TemporaryDirectory() as folder:
            gp.fit(seen, family, "forward", "x + arm").save(f"{folder}/fit.json")
            fitted = gp.load(f"{folder}/fit.json")
        yield from predictions(shown, fitted, start=2 * shown.unit)


def panel_fits(shown):
    disease = shown.disease
    moves = [(shown.name(i), shown.name(j)) for i, j in shown.in_order(disease.moves)]
    deaths = [shown.name(state) for state in range(disease.n_living, disease.n_states)]
    fitted = gp.fit_panel(
        shown.visits(), moves, "x", states=shown.states, exact=deaths, cuts=shown.times(4)
    )
    yield from predictions(shown, fitted, start=0)


def solutions(shown):
    times = shown.times(2, HORIZON)
    solved = shown.model().solve(times, baseline=shown.baseline())
    yield shown.by_state(solved.probabilities)
    yield solved.outcomes(**shown.rewards()).summary["estimate"]
    given = shown.model().solve(
        times, baseline=shown.baseline(), start=times[0], given=shown.name(1)
    )
    yield shown.by_state(given.probabilities)


def compared(shown, comparison):
    outcomes = comparison.outcomes(**shown.rewards())
    for scenario in ("drug", "surgery"):
        yield shown.by_state(comparison.differences(shown.times(5))[scenario].probabilities)
        yield outcomes.differences.loc[scenario, "estimate"]


def solved_comparisons(shown):
    run = {"to": HORIZON * shown.unit, "baseline": shown.baseline()}
    yield from compared(shown, gp.solve_comparison(shown.scenarios(), **run))


def simulation(shown):
    """The arguments of a run. People get their random numbers by their place in the baseline."""
    return {"n": 400, "to": HORIZON * shown.unit, "seed": 1, "baseline": shown.disease.people}


def simulated_comparisons(shown):
    yield from compared(shown, gp.compare(shown.scenarios(), **simulation(shown)))


def studies(shown):
    cohort = shown.model().simulate(**simulation(shown))
    seen = cohort.observe(
        gp.study.invite(probability={"a": 0.9, "b": 0.5}, by="arm"),
        gp.study.enter(lambda rng: 2 * shown.unit * rng.random()),
        gp.study.dropout(gp.Exponential(0.1 / shown.unit), during=shown.name(1)),
        gp.study.censor(6 * shown.unit, clock="entry"),
        gp.study.visits(shown.times(1, 2, 3, 4, 5), jitter=0.1 * shown.unit, attendance=0.9),
    )
    yield seen.flow["people"]
    yield from curves(shown, seen.transition_probabilities(shown.times(3, 5)))


def calibrations(shown):
    def shares(cohort):
        return cohort.length_of_stay()["estimate"] / shown.unit

    truth = shares(shown.model().simulate(**simulation(shown) | {"seed": 2}))
    targets = pd.DataFrame({"value": truth, "se": 0.2})
    names = [shown.parameter("scale", k) for k in range(2)]
    prior = stats.uniform(2 * shown.unit, 12 * shown.unit)
    priors = dict.fromkeys(names, prior)
    found = gp.calibrate(shown.model(), targets, shares, priors, "optimize", **simulation(shown))
    yield [found.parameters[name] / shown.unit for name in names]


SIMULATED = ("order", "names", "codes", "months", "days")
#: For each job, the changes that it must be invariant to, and the error that it is allowed.
JOBS = {
    estimators: (CHANGES, 1e-8),
    fits: (CHANGES, 2e-4),
    saved_fits: (CHANGES, 2e-4),
    panel_fits: (CHANGES, 2e-4),
    solutions: (CHANGES, 1e-4),
    solved_comparisons: (CHANGES, 1e-4),
    simulated_comparisons: (SIMULATED, 1e-6),
    studies: (SIMULATED, 1e-6),
    calibrations: (SIMULATED, 1e-3),
}


@functools.cache
def disease(seed):
    return Disease(seed)


@functools.cache
def figures(job, seed, **presentation):
    """A job's figures, or None if it refuses the data."""
    try:
        results = list(job(Presentation(disease(seed), **presentation)))
    except gp.GemspyError as error:
        if "fit of" not in str(error):
            raise
        return None
    return np.concatenate([np.ravel(result).astype(float) for result in results])


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.long] if seed else []) for seed in SEEDS]
)
@pytest.mark.parametrize(
    ("job", "change"), [(job, change) for job, (changes, _) in JOBS.items() for change in changes]
)
def test_a_result_does_not_depend_on_the_presentation(job, change, seed):
    usual = figures(job, seed, weighting="column" if change == "weights" else None)
    changed = figures(job, seed, **CHANGES[change])
    assert (usual is None) == (changed is None)
    if usual is not None:
        _, tolerance = JOBS[job]
        np.testing.assert_allclose(changed, usual, rtol=tolerance, atol=tolerance)

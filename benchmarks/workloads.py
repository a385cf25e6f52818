"""The workloads. Each takes a number of workers, and gives the work to be timed."""

import runpy
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist

import hazards
import numpy as np

import gemspy as gp

TIMES = np.linspace(0, 30, 301)
WORKLOADS = {}


@dataclass(frozen=True)
class Workload:
    about: str
    #: What the time is divided by, such as the number of people.
    size: float
    target: float | None
    prepare: Callable


def workload(name, about, size, target=None):
    def register(prepare):
        WORKLOADS[name] = Workload(about, size, target, prepare)
        return prepare

    return register


def entry_times(model, n, workers, **options):
    return lambda: model.simulate(n, to=30, seed=1, workers=workers, **options).time_to_state


@workload("W1", "illness-death, 4 million, to time_to_state", 4e6, 2.5)
def plain(workers):
    return entry_times(gp.models.illness_death(), 4e6, workers)


@workload("W2", "the same with a hazard function of history, 200,000", 2e5, 45)
def with_function(workers):
    def hazard(t, history):
        return 0.8 / 4 * ((t + sum(history)) / 4) ** (0.8 - 1)

    return entry_times(gp.models.illness_death(death_ill=gp.Hazard(hazard)), 2e5, workers)


@workload("W3", "occupancy at 301 times, 1 million", 1e6, 4)
def occupancy(workers):
    cohort = gp.models.illness_death().simulate(1e6, to=30, seed=1, workers=workers)
    return lambda: cohort.transition_probabilities(TIMES)


@workload("W3-gems", "the same with gems' band", 1e6, 4)
def occupancy_in_groups(workers):
    cohort = gp.models.illness_death().simulate(1e6, to=30, seed=1, workers=workers)
    return lambda: gp.transitionProbabilities(cohort, TIMES)


@workload("W5", "W1 as 1,000 draws of 1,000 people", 1e6, 6)
def with_draws(workers):
    model = gp.models.illness_death()
    uncertainty = gp.MultivariateNormal(list(model.parameters), 0.01 * np.eye(6), scale="log")
    return entry_times(model.with_uncertainty(uncertainty), 1e6, workers, draws=1000)


@workload("W1-10M", "W1 with 10 million", 1e7)
def large(workers):
    return entry_times(gp.models.illness_death(), 1e7, workers)


def chain(states, workers):
    moves = [gp.Transition(k, k + 1, gp.Weibull(1.5, 0.1)) for k in range(1, states)]
    return entry_times(gp.Model(states, moves), 4e5, workers)


workload("chain-5", "per event, in a chain of 5 states", 4e5 * 4)(lambda w: chain(5, w))
workload("chain-50", "per event, in a chain of 50 states", 4e5 * 49)(lambda w: chain(50, w))


@workload("solve", "solving W1's model at 301 times; in millions of units", 1e6, 3)
def solving(workers):
    model = gp.models.illness_death()
    assert abs(model.solve(TIMES).probabilities["ill"][10] - 0.208919741) < 1e-5
    return lambda: model.solve(TIMES)


@workload("W4", "Sick-Sicker, costs and QALYs per person, 1 million", 1e6, 30)
def costs(workers):
    model = gp.models.sick_sicker()
    return lambda: (
        model.simulate(1e6, to=31, seed=1, workers=workers).outcomes(discount=0.03).per_person
    )


@workload("daily", "five daily events, 100,000 people, a year; per person-day", 1e5 * 365, 3)
def daily(workers):
    actions = {
        "ageing": lambda status: {"age": status["age"] + 1 / 365},
        "pressure": lambda status, rng: {"sbp": status["sbp"] + rng.uniform(-0.1, 0.1)},
        "diabetes": lambda status, rng: {"diabetes": status["diabetes"] | (rng.random() < 3e-5)},
        "stroke": lambda status, rng: {
            "stroke": status["stroke"] | (rng.random() < 2e-7 * status["sbp"])
        },
        "death": lambda status, rng: {
            "state": np.where(rng.random() < 6e-7 * status["age"], "dead", "alive")
        },
    }
    model = gp.Model(
        ["alive", "dead"],
        events=[gp.Event(name, "alive", gp.Every(1), action) for name, action in actions.items()],
        variables={"age": 60.0, "sbp": 130.0, "diabetes": False, "stroke": False},
    )
    return lambda: model.simulate(1e5, to=365, seed=1, workers=workers)


def censored_curves(n):
    rng = np.random.default_rng(1)
    stays = gp.models.illness_death().simulate(n, to=30, seed=1).stays
    end = rng.uniform(0, 40, int(n))[stays["person"]]
    stays["next"] = stays["next"].where(stays["exit"] <= end)
    histories = gp.Histories(
        stays.assign(exit=np.minimum(stays["exit"], end))[stays["entry"] < end]
    )
    return lambda: histories.transition_probabilities(TIMES).se


workload("AJ", "Aalen-Johansen with errors, 1 million", 1e6, 300)(lambda _: censored_curves(1e6))
workload("AJ-100k", "the same with 100,000", 1e5)(lambda _: censored_curves(1e5))


@workload("cancer", "natural history with lesions, 1 million", 1e6, 30)
def natural_history(workers):
    return lambda: gp.models.cancer(lesions=True).simulate(1e6, seed=1, workers=workers)


@workload("screening", "yearly screening of that cohort", 1e6, 75)
def screening(workers):
    cohort = natural_history(workers)()
    yearly = gp.Screening(
        gp.ScreeningTest({"lesion": 0.4, "cancer": 0.9}, 0.84),
        gp.ScreeningTest({"lesion": 0.75, "cancer": 0.99}),
        start=50,
        stop=71,
        every=1,
        after_negative_confirm=10,
        surveillance={1: 7, 3: 3},
    )
    return lambda: yearly.apply(cohort)


@workload("stroke", "stroke and diabetes, 3.6 million over ten years", 3.6e6, 150)
def stroke(workers):
    people, model = gp.models.stroke_population(3.6e6, seed=1), gp.models.stroke_diabetes()
    return lambda: model.simulate(3.6e6, to=10, seed=1, baseline=people, workers=workers)


@workload("stroke-drawn", "the same, with the people drawn on the way", 3.6e6, 150)
def stroke_drawn(workers):
    return lambda: gp.models.stroke_diabetes().simulate(3.6e6, to=10, seed=1, workers=workers)


def summary(n, workers):
    model = gp.models.illness_death()
    return lambda: model.summarize(n, to=30, times=TIMES, seed=1, workers=workers)


workload("summary-10M", "W1 summarised at 301 times, 10 million", 1e7, 6)(lambda w: summary(1e7, w))
workload("summary-100M", "the same with 100 million", 1e8, 6)(lambda w: summary(1e8, w))


@workload("to-disk", "W1 with 10 million, written to a folder", 1e7)
def to_disk(workers):
    def work():
        with tempfile.TemporaryDirectory() as folder:
            gp.models.illness_death().simulate(1e7, to=30, seed=1, workers=workers, out=folder)

    return work


@workload("from-disk", "occupancy at 301 times from that folder", 1e7)
def from_disk(workers):
    folder = tempfile.TemporaryDirectory()
    cohort = gp.models.illness_death().simulate(
        1e7, to=30, seed=1, workers=workers, out=folder.name
    )
    return lambda: (cohort.transition_probabilities(TIMES), folder)


@workload("one-by-one", "a hazard that cannot be followed, 2,000; default: two processes", 2e3)
def one_by_one(workers):
    warnings.simplefilter("ignore", gp.GemspyWarning)
    law = gp.Hazard(lambda t, history: 0.3 * NormalDist(10, 8).cdf(t + sum(history)))
    pool = None if workers else ProcessPoolExecutor(2)
    return entry_times(gp.models.illness_death(death_ill=law), 2e3, workers, executor=pool)


def of_hazard(name, about, n, target, law, **other_laws):
    @workload(name, f"{about}, {n:,.0f}", n, target)
    def prepare(workers):
        u = np.random.default_rng(1).random((2, int(n)))
        people = {"age": 40 + 35 * u[0], "sex": (u[1] < 0.5).astype(int)}
        model = gp.models.illness_death(death_ill=law, **other_laws)
        return lambda: model.simulate(n, to=30, seed=1, baseline=people, workers=workers)


of_hazard("branches", "if on bl, with a vector of times", 1e4, 150, gp.Hazard(hazards.branches))
of_hazard("scalar", "math and if on t", 1e4, 150, gp.Hazard(hazards.scalar))
of_hazard("arrays", "the same for arrays", 5e5, 50, gp.Hazard(hazards.arrays))
of_hazard("waning", "a waning ratio times Gompertz", 1e5, 70, gp.Hazard(hazards.waning))
of_hazard("table", "rates by year of age", 5e4, 100, gp.Hazard(hazards.table))
of_hazard("seasonal", "a yearly wave", 4e4, 400, gp.Hazard(hazards.seasonal))
of_hazard(
    *("gamma", "gamma and generalized gamma laws", 6e5, 20),
    gp.GeneralizedGamma(lambda bl: 2.9 - 0.02 * bl["age"], 0.7, 0.6),
    onset=gp.Gamma(2.2, 0.25),
)


def programme(n, workers):
    script = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "treatment_programme.py"))
    people = script["people"](n)
    return lambda: script["simulate"](people, workers=workers)


workload("script-1k", "the example of 16 states, 1,000", 1e3, 15_000)(lambda w: programme(1000, w))
workload("script-50k", "the same with 50,000", 5e4, 1500)(lambda w: programme(50_000, w))

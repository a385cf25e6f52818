"""The workloads. Each takes a number of workers, and gives the work to be timed."""

import math
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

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


@workload("one-by-one", "a hazard for one person, 20,000; default: two processes", 2e4)
def one_by_one(workers):
    warnings.simplefilter("ignore", gp.GemspyWarning)
    law = gp.Hazard(lambda t, history: 0.1 * math.exp(0.05 * (t + sum(history))))
    pool = None if workers else ProcessPoolExecutor(2)
    return entry_times(gp.models.illness_death(death_ill=law), 2e4, workers, executor=pool)

"""Print how jobs grow with their size: ``python benchmarks/growth.py [NAME ...]``.

Times are processor times for the whole job, in millions of units.
"""

import sys
import time
import warnings
from functools import cache

import numpy as np
import pandas as pd

import gemspy as gp

TIMES = np.linspace(0, 10, 41)


def stages(count, law):
    """A disease that passes through stages, in any of which people may die."""
    onwards = [gp.Transition(k, k + 1, law) for k in range(1, count - 1)]
    deaths = [gp.Transition(k, count, gp.Exponential(0.03)) for k in range(1, count)]
    return gp.Model(count, onwards + deaths)


def followed(model, n, **options):
    """A cohort with loss to follow-up."""
    cohort = model.simulate(n, to=20, seed=1, **options)
    return cohort.observe(gp.study.dropout(gp.Exponential(0.05)))


@cache
def causes(count):
    moves = [gp.Transition(1, k, gp.Exponential(0.2 / count)) for k in range(2, count + 1)]
    seen = followed(gp.Model(count, moves), 5000)
    return lambda: seen.cumulative_incidence(TIMES)


@cache
def chain(count):
    seen = followed(stages(count, gp.Weibull(1.3, 40 / count)), 500)
    return lambda: seen.cumulative_incidence(TIMES)


@cache
def gray(count):
    seen = followed(gp.models.illness_death(), 20_000, baseline={"arm": np.arange(20_000) % count})
    return lambda: seen.compare_groups("arm", "gray")


def solved_states(count):
    return lambda: stages(count, gp.Weibull(1.3, 5)).solve(2 * TIMES)


def solved_times(count):
    return lambda: gp.models.illness_death().solve(np.linspace(0, 20, count))


@cache
def panel(count):
    model = stages(count, gp.Exponential(count / 10))
    cohort = model.simulate(1000, to=8, seed=1, baseline={"x": np.linspace(-1, 1, 1000)})
    visits = cohort.observe(gp.study.visits(np.arange(1, 9))).visits
    moves = [(one.source, one.target) for one in model.transitions]
    return lambda: gp.fit_panel(visits, moves, "x", states=model.states, exact=model.states[-1:])


@cache
def cox_fit(n, clock):
    """A Cox fit to `n` people whose times are not rounded, and those people's covariates."""
    rng = np.random.default_rng(1)
    people = pd.DataFrame({"age": rng.normal(60, 10, n), "sex": rng.choice(["f", "m"], n)})
    seen = followed(gp.models.illness_death(), n, baseline=people)
    return gp.fit(seen, "cox", clock, formula="age + sex").model, people


def cox_rows(count):
    model, people = cox_fit(400, "reset")
    return lambda: model.solve(TIMES, baseline=people[:count])


def cox_draws(count):
    model, people = cox_fit(400, "reset")
    return lambda: model.solve(TIMES, baseline=people[:1], draws=count, seed=1)


def cox_forward_rows(count):
    model, people = cox_fit(100_000, "forward")
    return lambda: model.solve(TIMES, baseline=people[:count])


def cox_people(count):
    model, _ = cox_fit(100_000, "reset")
    man = {"age": 60, "sex": "m"}
    return lambda: model.simulate(count, to=10, seed=1, baseline=man, workers=1)


def wide_table(count):
    people = np.arange(30)
    items = {f"item_{k}": people * (k % 7) % 5 for k in range(count)}
    table = pd.DataFrame({"record_id": people, "time": people + 1, "status": people % 2, **items})
    return lambda: gp.read_histories(table)


#: By name: what prepares the job, its two sizes, and the target at the larger.
JOBS = {
    "causes": (causes, (20, 200), 150),
    "chain": (chain, (5, 50), 150),
    "gray": (gray, (20, 200), 150),
    "solved-states": (solved_states, (20, 200), 300),
    "solved-times": (solved_times, (2000, 20_000), 150),
    "panel": (panel, (3, 10), 300),
    "cox-rows": (cox_rows, (4, 40), 150),
    "cox-draws": (cox_draws, (4, 40), 150),
    "cox-forward-rows": (cox_forward_rows, (3, 30), 150),
    "cox-people": (cox_people, (100_000, 1_000_000), 150),
    "columns": (wide_table, (200, 2000), 150),
}


def processor_seconds(work):
    began = time.process_time()
    work()
    return time.process_time() - began


def millions_of_units(work):
    seconds = min(processor_seconds(work) for _ in range(2))
    generator = np.random.default_rng(0)
    return seconds / min(processor_seconds(lambda: generator.weibull(1.5, 10**6)) for _ in range(3))


if __name__ == "__main__":
    warnings.simplefilter("ignore", gp.GemspyWarning)
    for name in sys.argv[1:] or JOBS:
        prepare, sizes, target = JOBS[name]
        figures = [f"{millions_of_units(prepare(size)):.3g} at {size:,}" for size in sizes]
        print(f"{name}: {', '.join(figures)} (target {target})", flush=True)

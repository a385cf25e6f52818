"""The same work in heormodel, where it is installed. It runs on one thread."""

import importlib.util

import numpy as np
import pandas as pd
from workloads import TIMES

STATES = ("well", "ill", "dead")


def _run(people, draws):
    from heormodel.models import MicrosimModel
    from heormodel.run import run_psa

    def event_times(params, intervention, state, attrs, rng):
        times = np.full((len(state), 3), np.inf)
        for source, target, shape, scale in [(0, 1, 1.5, 8), (0, 2, 1.2, 20), (1, 2, 0.8, 4)]:
            here = np.flatnonzero(state == source)
            times[here, target] = scale * params["factor"] * rng.weibull(shape, len(here))
        return times

    model = MicrosimModel.continuous(
        states=STATES,
        event_times=event_times,
        state_reward_rates=lambda params, intervention, state, attrs: np.zeros((2, len(state))),
        interventions=["none"],
        horizon=30,
        n_individuals=people,
    )
    table = pd.DataFrame({"factor": np.ones(draws)}).rename_axis("iteration")
    return run_psa(model, table, seed=1, collect="events", sequential=True, progress=False).events


def _occupancy():
    from heormodel.models import state_occupancy

    events, n = _run(10**6, 1), 10**6
    return lambda: state_occupancy(
        events, states=STATES, initial_state="well", n_individuals=n, times=TIMES
    )


PEERS = {}
if importlib.util.find_spec("heormodel"):
    PEERS = {
        "W1": lambda: lambda: _run(4 * 10**6, 1),
        "W3": _occupancy,
        "W5": lambda: lambda: _run(1000, 1000),
    }

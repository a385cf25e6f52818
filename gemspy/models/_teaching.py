"""Small models with known answers."""

from __future__ import annotations

import numpy as np
from scipy import special

from gemspy._api.model import Model
from gemspy._basics.arrays import Value
from gemspy._laws.composite import Cure, GivenTiming
from gemspy._laws.parametric import Exponential, Weibull
from gemspy._laws.timing import Timing
from gemspy._model.timers import Transition
from gemspy._random.rng import Rng


def illness_death(
    *,
    onset: GivenTiming | None = None,
    death_well: GivenTiming | None = None,
    death_ill: GivenTiming | None = None,
    recovery: GivenTiming | float | None = None,
    clock: str = "reset",
) -> Model:
    """Illness and death, with states well, ill and dead.

    Parameters
    ----------
    onset, death_well, death_ill : timing law, optional
        By default Weibull laws with shapes 1.5, 1.2, 0.8 and scales 8, 20, 4, which are the
        parameters ``onset_shape``, ``onset_scale``, ``death_well_shape`` and so on. Time is then
        in years; with a law of your own, the model names no unit.
    recovery : timing law or float, optional
        Adds the move from ill to well. A number is a rate, the parameter ``recovery_rate``.
    clock : {"reset", "forward", "age"}, default "reset"
        The clock of every transition.

    Returns
    -------
    Model
    """
    moves = [
        ("onset", "well", "ill", onset, (1.5, 8)),
        ("death_well", "well", "dead", death_well, (1.2, 20)),
        ("death_ill", "ill", "dead", death_ill, (0.8, 4)),
    ]
    transitions = []
    parameters: dict[str, float] = {}
    for name, source, target, law, (shape, scale) in moves:
        if law is None:
            parameters |= {f"{name}_shape": shape, f"{name}_scale": scale}
            law = Weibull(f"{name}_shape", f"{name}_scale")
        transitions.append(Transition(source, target, law, clock=clock))
    if isinstance(recovery, float | int) and not isinstance(recovery, bool):
        parameters["recovery_rate"], recovery = recovery, Exponential("recovery_rate")
    if recovery is not None:
        # Transition refuses a truth value.
        transitions.append(Transition("ill", "well", recovery, clock=clock))  # type: ignore[arg-type]
    own = any(law is not None for law in (onset, death_well, death_ill))
    return Model(["well", "ill", "dead"], transitions, parameters, unit=None if own else "years")


def _life_course(
    other: Timing, onset: Timing, fatal: Timing, parameters: dict[str, float]
) -> Model:
    return Model(
        ["healthy", "cancer", "cancer death", "other death"],
        [
            Transition("healthy", "cancer", onset),
            Transition("cancer", "cancer death", Cure("survivors", fatal)),
            Transition(
                ["healthy", "cancer"], "other death", other, clock="forward", name="other causes"
            ),
        ],
        parameters,
        unit="years",
    )


def simple_person() -> Model:
    """A life from birth, with cancer that kills half of those who get it unless they die first.

    The states are healthy, cancer, cancer death and other death. The figures are those of the
    "simple person" of the R package microsimulation (Clements et al.).

    Returns
    -------
    Model
    """
    parameters = {
        "other_shape": 8, "other_scale": 85, "onset_shape": 3, "onset_scale": 90,
        "fatal_shape": 2, "fatal_scale": 10, "survivors": 0.5,
    }  # fmt: skip
    other, onset, fatal = (Weibull(f"{n}_shape", f"{n}_scale") for n in ("other", "onset", "fatal"))
    return _life_course(other, onset, fatal, parameters)


def cure_and_frailty(cure: float = 0.2, zsd: float = 0.0) -> Model:
    """A life from birth, in which some never get cancer and the rest differ in their risk.

    The states are those of `simple_person`, and the figures those of the illness-death model of
    the R package microsimulation (Clements et al.). Here, other causes go on after onset.

    Parameters
    ----------
    cure : float, default 0.2
        The share that never gets cancer.
    zsd : float, default 0
        The standard deviation of the logarithm of the frailty, which multiplies the hazard of
        onset in the rest.

    Returns
    -------
    Model
    """
    parameters = {
        "cure": cure, "zsd": zsd, "other_shape": 4, "other_mean": 80, "onset_shape": 3,
        "onset_mean": 80, "fatal_rate": 0.1, "survivors": 0.5,
    }  # fmt: skip
    other = Weibull("other_shape", lambda other_shape, other_mean: _scale(other_shape, other_mean))
    onset = Cure("cure", Weibull("onset_shape", _frail_scale))
    return _life_course(other, onset, Exponential("fatal_rate"), parameters)


def _scale(shape: Value, mean: Value) -> Value:
    return mean / special.gamma(1 + 1 / shape)


def _frail_scale(rng: Rng, zsd: Value, onset_shape: Value, onset_mean: Value) -> Value:
    # Multiplying a Weibull hazard by z divides its scale by z ** (1 / shape).
    return _scale(onset_shape, onset_mean) * np.exp(-rng.normal(0, zsd) / onset_shape)

"""Small models with known answers."""

from __future__ import annotations

import numpy as np
from scipy import special

from gemspy._api.model import Model
from gemspy._basics.arrays import Value
from gemspy._basics.entry import entry_point
from gemspy._laws.composite import Cure, GivenTiming
from gemspy._laws.parametric import Exponential, Weibull
from gemspy._laws.timing import Timing
from gemspy._model.timers import Transition
from gemspy._random.rng import Rng


@entry_point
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

    Examples
    --------
    With constant hazards of 0.1 and 0.05 out of well, exp(-0.15 × 2) are still well at time 2:

    >>> import gemspy as gp
    >>> model = gp.models.illness_death(onset=gp.Exponential(0.1), death_well=gp.Exponential(0.05))
    >>> round(float(model.solve([2]).probabilities["well"].iloc[0]), 3)
    0.741
    """
    # Each has the parameters' prefix, the source, the target, the user's law, and the default
    # Weibull shape and scale.
    specifications = [
        ("onset", "well", "ill", onset, 1.5, 8),
        ("death_well", "well", "dead", death_well, 1.2, 20),
        ("death_ill", "ill", "dead", death_ill, 0.8, 4),
    ]
    transitions = []
    parameters: dict[str, float] = {}
    for name, source, target, law, shape, scale in specifications:
        if law is None:
            parameters |= {f"{name}_shape": shape, f"{name}_scale": scale}
            law = Weibull(f"{name}_shape", f"{name}_scale")
        transitions.append(Transition(source, target, law, clock=clock))
    if isinstance(recovery, float | int) and not isinstance(recovery, bool):
        parameters["recovery_rate"] = recovery
        recovery = Exponential("recovery_rate")
    if recovery is not None:
        # Transition refuses a truth value.
        transitions.append(Transition("ill", "well", recovery, clock=clock))  # type: ignore[arg-type]
    has_own_law = any(law is not None for law in (onset, death_well, death_ill))
    unit = None if has_own_law else "years"
    return Model(["well", "ill", "dead"], transitions, parameters, unit=unit)


def _cancer_from_birth(
    parameters: dict[str, float], *, other_death: Timing, onset: Timing, cancer_death: Timing
) -> Model:
    """A life from birth with one cancer, of which the share ``survivors`` never dies."""
    living = ["healthy", "cancer"]
    return Model(
        [*living, "cancer death", "other death"],
        [
            Transition("healthy", "cancer", onset),
            Transition("cancer", "cancer death", Cure("survivors", cancer_death)),
            Transition(living, "other death", other_death, clock="forward", name="other causes"),
        ],
        parameters,
        unit="years",
    )


@entry_point
def simple_person() -> Model:
    """A life from birth, with cancer that kills half of those who get it unless they die first.

    The states are healthy, cancer, cancer death and other death. The figures are those of the
    "simple person" of the R package microsimulation (Clements et al.).

    Returns
    -------
    Model

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.models.simple_person()
    >>> round(float(model.solve([60]).probabilities["healthy"].iloc[0]), 2)
    0.7
    """
    parameters = {
        "other_shape": 8,
        "other_scale": 85,
        "onset_shape": 3,
        "onset_scale": 90,
        "fatal_shape": 2,
        "fatal_scale": 10,
        "survivors": 0.5,
    }
    return _cancer_from_birth(
        parameters,
        other_death=Weibull("other_shape", "other_scale"),
        onset=Weibull("onset_shape", "onset_scale"),
        cancer_death=Weibull("fatal_shape", "fatal_scale"),
    )


@entry_point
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

    Examples
    --------
    If everybody is immune, nobody gets cancer:

    >>> import gemspy as gp
    >>> cohort = gp.models.cure_and_frailty(cure=1).simulate(100, seed=1)
    >>> int(cohort.time_to_state["cancer"].count())
    0
    """
    parameters = {
        "cure": cure,
        "zsd": zsd,
        "other_shape": 4,
        "other_mean": 80,
        "onset_shape": 3,
        "onset_mean": 80,
        "fatal_rate": 0.1,
        "survivors": 0.5,
    }
    return _cancer_from_birth(
        parameters,
        other_death=Weibull("other_shape", _other_scale),
        onset=Cure("cure", Weibull("onset_shape", _frail_scale)),
        cancer_death=Exponential("fatal_rate"),
    )


def _weibull_scale(shape: Value, mean: Value) -> Value:
    """The scale of the Weibull law with this shape and mean."""
    return mean / special.gamma(1 + 1 / shape)


def _other_scale(other_shape: Value, other_mean: Value) -> Value:
    """The Weibull scale of death from other causes."""
    return _weibull_scale(other_shape, other_mean)


def _frail_scale(rng: Rng, zsd: Value, onset_shape: Value, onset_mean: Value) -> Value:
    """A person's Weibull scale of onset, under a log-normal frailty."""
    log_frailty = rng.normal(0, zsd)
    # Multiplying a Weibull hazard by z divides its scale by z ** (1 / shape).
    return _weibull_scale(onset_shape, onset_mean) * np.exp(-log_frailty / onset_shape)

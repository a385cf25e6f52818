"""The natural history of a cancer, after DESCIPHR (Pi et al. 2025)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError, listed, one_of, whole_number
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.inputs import Label, Table, UserFunction
from gemspy._files.read import need_column, numbers_in, read_table
from gemspy._functions.arguments import POSITIVE, PROBABILITY, Argument
from gemspy._functions.function import Routine
from gemspy._laws.lifetable import LifeTable, LifeTableLaw
from gemspy._laws.parametric import Exponential, Weibull
from gemspy._laws.schedules import Appointment
from gemspy._laws.timing import Timing
from gemspy._lifetables.words import sexes_of
from gemspy._model.actions import OwnAction
from gemspy._model.definition import Definition
from gemspy._model.timers import Event, Transition
from gemspy._people.subset import Subset
from gemspy._random.keys import exponential
from gemspy._random.rng import Rng
from gemspy._screening.disease import Disease
from gemspy._screening.lesions import COUNT, TURNS, Lesions
from gemspy._workers.memory import require_memory

#: The variables that hold when a person's second and third lesions appeared.
LATER_LESIONS = ("second_lesion_at", "third_lesion_at")
#: The extra rate of infants, Makeham's constant, and Gompertz's rate and shape: fitted to the
#: survivors of a United States table from the Human Mortality Database (mortality.org).
_MORTALITY = {
    "female": (0.0065, 0.000327, 1.526e-05, 0.10156),
    "male": (0.0079, 0.000526, 4.314e-05, 0.093219),
}
_LESIONS = {
    "onset_shape": 2, "onset_scale": 100, "dwell_shape": 3, "dwell_scale": 50,
    "lesion_rate": 0.0625,
}  # fmt: skip
_SHARES, _DEATH_RATES = (0.23, 0.26, 0.22, 0.29), (0.05, 0.08, 0.16, 0.5)


def cancer(
    lesions: bool = False,
    life_table: Table | LifeTable | None = None,
    relative_survival: Table | None = None,
    *,
    stages: int = 4,
    survival_tail: str = "constant",
) -> Model:
    """A cancer from birth, through preclinical and clinical stages, ready for screening.

    The structure and the values are those of DESCIPHR (Pi et al. 2025). As there, the parameter
    ``h3`` has no effect. The states are healthy, lesion, preclinical 1, …, clinical 1, …, cancer
    death and other death. Sex is the variable ``sex``: the baseline's, or else drawn.

    Parameters
    ----------
    lesions : bool, default False
        Whether cancer grows from lesions, of which a person can have several.
    life_table : path, DataFrame or LifeTable, optional
        Death from other causes, in any form that `LifeTable` reads; by default a
        Gompertz–Makeham law for the United States.
    relative_survival : path or DataFrame, optional
        Columns ``stage``, ``years`` and ``survival``. By default, survival is exponential.
    stages : int, default 4
        The number of stages. With another number, the values are placeholders.
    survival_tail : {"constant", "uniform"}, default "constant"
        After the table of survival ends, keep the mean hazard of its second half; or, as
        published, spread the remaining deaths evenly up to 111 years.

    Returns
    -------
    Model
    """
    if not isinstance(lesions, int | np.bool_):
        raise GemspyError(f"lesions must be True or False; got {lesions!r:.50}.")
    count = whole_number("stages", stages)
    require_memory(10_000 * count, f"stages={count:,}", "Use fewer.")
    one_of("survival_tail", survival_tail, ["constant", "uniform"])
    hidden, known = (
        [f"{kind} {k}" for k in range(1, count + 1)] for kind in ("preclinical", "clinical")
    )
    living = ["healthy", *["lesion"] * bool(lesions), *hidden, *known]
    mortality, sexes = _mortality(life_table)
    variables: dict[str, float | UserFunction] = {"sex": partial(_sex, sexes=sexes)}
    timers: list[Transition | Event]
    if lesions:
        parameters: dict[str, float] = dict(_LESIONS)
        variables |= {COUNT: 0, TURNS: np.inf, **dict.fromkeys(LATER_LESIONS, np.inf)}
        first, appear = Weibull("onset_shape", "onset_scale"), _NewLesion()
        timers = [
            Transition("healthy", "lesion", first, clock="age", name="first lesion", action=appear),
            Event("new lesion", "lesion", Exponential("lesion_rate"), appear),
            Transition("lesion", hidden[0], Appointment(TURNS), clock="forward", name="onset"),
        ]
    else:
        parameters = {"direct_onset_shape": 3, "direct_onset_scale": 200}
        onset = Weibull("direct_onset_shape", "direct_onset_scale")
        timers = [Transition("healthy", hidden[0], onset, clock="age", name="onset")]
    course = _course(count)
    parameters |= course | {"p_male": 0.5}
    if relative_survival is None:
        rates = _DEATH_RATES if count == 4 else np.geomspace(0.05, 0.5, count)
        parameters |= {f"m{k}": rate for k, rate in enumerate(rates, 1)}
        survival: list[Timing] = [Exponential(f"m{k}") for k in range(1, count + 1)]
    else:
        survival = _survival(read_table(relative_survival), count, survival_tail)
    for k in range(1, count + 1):
        if k < count:
            rate = _Rate(f"progression {k}", course, partial(_progression, k))
            timers.append(Transition(hidden[k - 1], hidden[k], Exponential(rate), name=rate.role))
        rate = _Rate(f"diagnosis {k}", course, partial(_diagnosis, k, count))
        timers.append(Transition(hidden[k - 1], known[k - 1], Exponential(rate), name=rate.role))
        timers.append(Transition(known[k - 1], "cancer death", survival[k - 1]))
    timers.append(Transition(living, "other death", mortality, clock="age", name="other causes"))
    states = [*living, "cancer death", "other death"]
    leads = {states.index(a): states.index(b) for a, b in zip(hidden, known, strict=True)}
    model = Model(
        states, timers, parameters, variables=variables, baseline={"age": 0.0}, unit="years"
    )
    disease = Disease(leads, frozenset(leads.values()), 1 if lesions else None)
    return wrap(Model, Definition(replace(unwrap(model).given, attached=(disease,))))


def _course(count: int) -> dict[str, float]:
    shares = _SHARES if count == 4 else [1 / count] * count
    return {
        "r1": 0.3,
        **{f"h{k}": 1.4 for k in range(1, count + 1)},
        **{f"p{k}": share for k, share in enumerate(shares, 1)},
        **{f"d{k}": 0.0 for k in range(1, count)},
    }


def _progression(stage: int, value: Callable[[str], Value]) -> Value:
    rate = value("r1")
    for k in range(1, stage):
        rate = rate * value(f"h{k}")
    return rate


def _diagnosis(stage: int, count: int, value: Callable[[str], Value]) -> Value:
    if stage == count:
        earlier = range(max(count - 2, 1), max(count, 2))
        return value(f"h{count}") * sum(_progression(k, value) for k in earlier)
    own, *later = (
        value(f"p{k}") + (value(f"d{k}") if k < count else 0) for k in range(stage, count + 1)
    )
    return _progression(stage, value) * own / sum(later)


class _Rate(Routine):
    """A rate that follows from the parameters."""

    def __init__(self, name: str, course: dict[str, float], formula: Callable[..., Value]) -> None:
        read: set[str] = set()

        def noted(key: str) -> float:
            read.add(key)
            return course[key]

        formula(noted)
        super().__init__(name, frozenset(read))
        self.formula = formula

    def __repr__(self) -> str:
        return f"function({', '.join(sorted(self.needs))})"

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        return self.formula(lambda name: np.asarray(subset.parameter(name))[()])


class _NewLesion(OwnAction):
    """Adds a lesion, and draws when it would turn malignant."""

    def __init__(self) -> None:
        self.dwell = [Argument(name, name, POSITIVE) for name in ("dwell_shape", "dwell_scale")]
        super().__init__("add a lesion", frozenset({"dwell_shape", "dwell_scale"}))

    def __call__(self, subset: Subset, t: Value | None = None) -> dict[str, Value]:
        assert t is not None
        lesions, (shape, scale) = Lesions.of(subset.block), (value(subset) for value in self.dwell)
        number = lesions.next_number(subset.index)
        turns = t + scale * np.exp(np.log(exponential(subset.keys(), "dwell", number)) / shape)
        lesions.add(subset.index, number, turns)
        changes = {
            COUNT: subset.variable(COUNT) + 1,
            TURNS: np.minimum(subset.variable(TURNS), turns),
        }
        for k, name in enumerate(LATER_LESIONS, 1):
            if (number == k).any():
                changes[name] = np.where(number == k, t, subset.variable(name))
        return changes


def _sex(
    bl: Mapping[str, Array],
    rng: Rng,
    p_male: Value,
    sexes: tuple[Label, Label] = ("female", "male"),
) -> Array:
    if "sex" in bl:
        return bl["sex"]
    Argument(0, "p_male", PROBABILITY).check(p_male, "")
    drawn: Array = np.array(sexes, object)[1 * (rng.random() < p_male)]
    return drawn


def _mortality(given: Table | LifeTable | None) -> tuple[LifeTable, tuple[Label, Label]]:
    """The life table, and its labels for women and men."""
    if given is None:
        ages = np.arange(121)
        rates = {
            sex: infant * (ages == 0) + constant + rate * np.exp(shape * (ages + 0.5))
            for sex, (infant, constant, rate, shape) in _MORTALITY.items()
        }
        return LifeTable(ages, rates), ("female", "male")
    try:
        table = given if isinstance(given, LifeTable) else LifeTable(given, within="uniform")
    except GemspyError as error:
        if "select=" not in str(error) and "per=" not in str(error):
            raise
        raise GemspyError(
            f'{error} Those are arguments of life_table=gp.LifeTable(table, within="uniform", ...).'
        ) from None
    law = unwrap(table)
    assert isinstance(law, LifeTableLaw)
    if None in law.tables:
        return table, ("female", "male")
    sexes = dict(zip(law.tables, sexes_of(law.tables), strict=True))
    women, men = (
        [k for k in sexes if sexes[k] == sex] or [k for k in sexes if str(k)[:1].lower() in first]
        for sex, first in (("female", "fw"), ("male", "m"))
    )
    if len(women) != 1 or len(men) != 1:
        raise GemspyError(
            f"Label the sexes of life_table 'female' and 'male'; it has {listed(law.tables)}."
        )
    return table, (women[0], men[0])


class _Survival(LifeTable):
    """A table of survival by the time since diagnosis."""


def _survival(table: pd.DataFrame, count: int, tail: str) -> list[Timing]:
    stage, years, share = (
        numbers_in(table, need_column(table, "relative_survival", *names))
        for names in (["stage"], ["years", "year", "time"], ["survival", "surv"])
    )
    if set(stage) != set(range(1, count + 1)):
        raise GemspyError(
            f"relative_survival must have the stages 1 to {count}; it has "
            f"{listed(np.unique(stage))}."
        )
    laws: list[Timing] = []
    for k in range(1, count + 1):
        rows = np.flatnonzero(stage == k)[np.argsort(years[stage == k])]
        times, alive = years[rows], share[rows]
        if times[0] > 0:
            times, alive = np.append(0, times), np.append(1, alive)
        bad = np.append(alive[0] != 1, (np.diff(alive) > 0) | (np.diff(times) == 0)) | (alive < 0)
        if bad.any() or len(times) < 2:
            raise GemspyError(
                f"The survival of stage {k} must start at 1 and never rise, with one row for each "
                f"time; see {times[bad.argmax()]:g} years."
            )
        half = (len(times) - 1) // 2
        end = (111, 0) if tail == "uniform" or not alive[-1] else None
        step = times[-1] / 100
        rest = end or (
            times[-1] + step,
            alive[-1] * (alive[-1] / alive[half]) ** (step / (times[-1] - times[half])),
        )
        laws.append(
            _Survival(
                np.append(times, rest[0]), survivors=np.append(alive, rest[1]), within="uniform"
            )
        )
    return laws

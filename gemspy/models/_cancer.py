"""The natural history of a cancer, after DESCIPHR (Pi et al. 2025).

A cancer starts in preclinical stage 1. In each preclinical stage, progression to the next competes
with diagnosis, which leads to the clinical state of the same stage. Only diagnosed cancer kills.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from gemspy._api.model import Model
from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError, one_of, whole_number
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.inputs import Label, Table, UserFunction
from gemspy._files.read import read_table
from gemspy._functions.arguments import POSITIVE, PROBABILITY, Argument
from gemspy._functions.function import Routine
from gemspy._laws.lifetable import LifeTable
from gemspy._laws.parametric import Exponential, Weibull
from gemspy._laws.schedules import Appointment
from gemspy._laws.timing import Timing
from gemspy._model.actions import BuiltinAction
from gemspy._model.definition import Definition
from gemspy._model.timers import Event, Transition
from gemspy._people.subset import Subset
from gemspy._random.keys import exponential
from gemspy._random.rng import Rng
from gemspy._screening.disease import Disease
from gemspy._screening.lesions import COUNT, TURNS, Lesions
from gemspy._workers.memory import require_memory
from gemspy.models._cancer_mortality import other_cause_mortality, survival_by_stage

#: The variables that hold when a person's second and third lesions appeared.
LATER_LESIONS = ("second_lesion_at", "third_lesion_at")

_LESION_PARAMETERS = {
    "onset_shape": 2,
    "onset_scale": 100,
    "dwell_shape": 3,
    "dwell_scale": 50,
    "lesion_rate": 0.0625,
}
_DIRECT_ONSET_PARAMETERS = {"direct_onset_shape": 3, "direct_onset_scale": 200}
# By stage, for four stages: the shares at diagnosis, and the yearly rates of cancer death.
_STAGE_SHARES = (0.23, 0.26, 0.22, 0.29)
_DEATH_RATES = (0.05, 0.08, 0.16, 0.5)
_BYTES_PER_STAGE = 10_000

#: From a parameter's name to its value.
_Lookup: TypeAlias = Callable[[str], Value]


@entry_point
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

    Notes
    -----
    Progression from stage 1 has the rate ``r1``, and the hazard ratio ``hk`` multiplies it from
    stage k to stage k + 1. The rates of diagnosis are those that give the stages the shares
    ``p1``, ``p2``, … at diagnosis, if nobody dies first; ``d1``, ``d2``, … shift those shares.

    Examples
    --------
    >>> import gemspy as gp
    >>> model = gp.models.cancer(stages=2)
    >>> list(model.states)[:5]
    ['healthy', 'preclinical 1', 'preclinical 2', 'clinical 1', 'clinical 2']
    >>> model.simulate(100, seed=1).size
    100
    """
    if not isinstance(lesions, int | np.bool_):
        raise GemspyError(f"lesions must be True or False; got {lesions!r:.50}.")
    n_stages = whole_number("stages", stages)
    require_memory(_BYTES_PER_STAGE * n_stages, f"stages={n_stages:,}", "Use fewer.")
    one_of("survival_tail", survival_tail, ["constant", "uniform"])
    preclinical = [f"preclinical {k}" for k in range(1, n_stages + 1)]
    clinical = [f"clinical {k}" for k in range(1, n_stages + 1)]
    cancer_free = ["healthy", "lesion"] if lesions else ["healthy"]
    living = [*cancer_free, *preclinical, *clinical]
    states = [*living, "cancer death", "other death"]

    mortality, sex_labels = other_cause_mortality(life_table)
    variables: dict[str, float | UserFunction] = {"sex": partial(_sex, sexes=sex_labels)}
    parameters: dict[str, float] = {}
    if lesions:
        parameters |= _LESION_PARAMETERS
        variables |= {COUNT: 0, TURNS: np.inf, **dict.fromkeys(LATER_LESIONS, np.inf)}
        timers = _lesion_timers(preclinical[0])
    else:
        parameters |= _DIRECT_ONSET_PARAMETERS
        onset = Weibull("direct_onset_shape", "direct_onset_scale")
        timers = [Transition("healthy", preclinical[0], onset, clock="age", name="onset")]
    parameters |= _stage_parameters(n_stages)
    parameters["p_male"] = 0.5
    if relative_survival is None:
        death_rates = _death_rate_parameters(n_stages)
        parameters |= death_rates
        survival: list[Timing] = [Exponential(name) for name in death_rates]
    else:
        survival = survival_by_stage(read_table(relative_survival), n_stages, survival_tail)
    timers += _stage_transitions(preclinical, clinical, survival)
    timers.append(Transition(living, "other death", mortality, clock="age", name="other causes"))
    model = Model(
        states, timers, parameters, variables=variables, baseline={"age": 0.0}, unit="years"
    )

    # What screening needs to know: detection in a preclinical stage leads to its clinical state.
    detection = {
        states.index(undiagnosed): states.index(diagnosed)
        for undiagnosed, diagnosed in zip(preclinical, clinical, strict=True)
    }
    disease = Disease(
        leads=detection,
        diagnosed=frozenset(detection.values()),
        lesion=states.index("lesion") if lesions else None,
    )
    return wrap(Model, Definition(replace(unwrap(model).given, attached=(disease,))))


def _lesion_timers(first_stage: str) -> list[Transition | Event]:
    """The first lesion, further lesions, and the onset of cancer when the earliest turns."""
    first_lesion = Weibull("onset_shape", "onset_scale")
    add = NewLesion()
    return [
        Transition("healthy", "lesion", first_lesion, clock="age", name="first lesion", action=add),
        Event("new lesion", "lesion", Exponential("lesion_rate"), add),
        Transition("lesion", first_stage, Appointment(TURNS), clock="forward", name="onset"),
    ]


def _stage_transitions(
    preclinical: list[str], clinical: list[str], survival: list[Timing]
) -> list[Transition]:
    """Progression, diagnosis and cancer death, from lists that have an entry for each stage."""
    n_stages = len(preclinical)
    transitions = []
    for k, source in enumerate(preclinical):
        stage = k + 1
        if stage < n_stages:
            law = Exponential(StageRate("progression", stage, n_stages))
            later = preclinical[k + 1]
            transitions.append(Transition(source, later, law, name=f"progression {stage}"))
        law = Exponential(StageRate("diagnosis", stage, n_stages))
        transitions.append(Transition(source, clinical[k], law, name=f"diagnosis {stage}"))
        transitions.append(Transition(clinical[k], "cancer death", survival[k]))
    return transitions


def _stage_parameters(n_stages: int) -> dict[str, float]:
    """The default values of the parameters of progression and diagnosis."""
    shares = _STAGE_SHARES if n_stages == 4 else [1 / n_stages] * n_stages
    return {
        "r1": 0.3,
        **{f"h{k}": 1.4 for k in range(1, n_stages + 1)},
        **{f"p{k}": share for k, share in enumerate(shares, 1)},
        **{f"d{k}": 0.0 for k in range(1, n_stages)},
    }


def _death_rate_parameters(n_stages: int) -> dict[str, float]:
    """The default rates of cancer death by stage at diagnosis: m1, m2 and so on."""
    rates = _DEATH_RATES if n_stages == 4 else np.geomspace(0.05, 0.5, n_stages)
    return {f"m{k}": rate for k, rate in enumerate(rates, 1)}


def _progression_rate(stage: int, parameter: _Lookup) -> Value:
    """The rate of progression out of a preclinical stage: r1 × h1 × … × h(stage - 1)."""
    rate = parameter("r1")
    for k in range(1, stage):
        rate = rate * parameter(f"h{k}")
    return rate


def _diagnosis_rate(stage: int, n_stages: int, parameter: _Lookup) -> Value:
    """The rate of diagnosis in a preclinical stage.

    It is to the rate of progression as this stage's share of diagnoses is to the share of all later
    stages. In the last stage it is a multiple of the sum of the last two rates of progression.
    """
    if stage == n_stages:
        earlier = range(max(n_stages - 2, 1), max(n_stages, 2))
        return parameter(f"h{n_stages}") * sum(_progression_rate(k, parameter) for k in earlier)

    def share(k: int) -> Value:
        shift = parameter(f"d{k}") if k < n_stages else 0
        return parameter(f"p{k}") + shift

    later_share = sum(share(k) for k in range(stage + 1, n_stages + 1))
    return _progression_rate(stage, parameter) * share(stage) / later_share


class StageRate(Routine):
    """The rate of a ``move``, "progression" or "diagnosis", out of a preclinical stage.

    Its formula is called once on the default values, to learn which parameters it reads.
    """

    def __init__(self, move: str, stage: int, n_stages: int) -> None:
        self.move = move
        self.stage = stage
        self.n_stages = n_stages
        self.formula: Callable[[_Lookup], Value] = partial(_progression_rate, stage)
        if move == "diagnosis":
            self.formula = partial(_diagnosis_rate, stage, n_stages)

        defaults = _stage_parameters(n_stages)
        names_read: set[str] = set()

        def recording_lookup(parameter: str) -> float:
            names_read.add(parameter)
            return defaults[parameter]

        self.formula(recording_lookup)
        super().__init__(f"{move} {stage}", frozenset(names_read))

    def __repr__(self) -> str:
        return f"function({', '.join(sorted(self.needs))})"

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        """The rate for these people."""
        return self.formula(lambda name: np.asarray(subset.parameter(name))[()])


class NewLesion(BuiltinAction):
    """The action that adds a lesion, and draws the Weibull dwell time until it turns malignant."""

    def __init__(self) -> None:
        self.dwell_shape = Argument("dwell_shape", "dwell_shape", POSITIVE)
        self.dwell_scale = Argument("dwell_scale", "dwell_scale", POSITIVE)
        super().__init__("add a lesion", frozenset({"dwell_shape", "dwell_scale"}))

    def __call__(self, subset: Subset, t: Value | None = None) -> dict[str, Value]:
        """Give these people a lesion at time `t`, and return their variables' new values."""
        assert t is not None
        lesions = Lesions.of(subset.block)
        shape = self.dwell_shape(subset)
        scale = self.dwell_scale(subset)
        n_earlier = lesions.next_number(subset.index)
        # A Weibull variate is the scale times an exponential variate to the power 1 / shape.
        exponential_draw = exponential(subset.keys(), "dwell", n_earlier)
        malignant_at = t + scale * np.exp(np.log(exponential_draw) / shape)
        lesions.add(subset.index, n_earlier, malignant_at)
        changes = {
            COUNT: subset.variable(COUNT) + 1,
            TURNS: np.minimum(subset.variable(TURNS), malignant_at),
        }
        for k, name in enumerate(LATER_LESIONS, 1):
            if (n_earlier == k).any():
                changes[name] = np.where(n_earlier == k, t, subset.variable(name))
        return changes


def _sex(
    bl: Mapping[str, Array],
    rng: Rng,
    p_male: Value,
    sexes: tuple[Label, Label] = ("female", "male"),
) -> Array:
    """The baseline's sex, or else a drawn one. `sexes` holds the labels for women and for men."""
    if "sex" in bl:
        return bl["sex"]
    Argument(0, "p_male", PROBABILITY).check(p_male, "")
    is_male = rng.random() < p_male
    drawn: Array = np.array(sexes, object)[1 * is_male]
    return drawn

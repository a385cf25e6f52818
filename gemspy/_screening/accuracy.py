"""A screening test, and its accuracy within a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np

from gemspy._basics.arrays import Array, Value, pick, spread
from gemspy._basics.checks import GemspyError, matching, unknown
from gemspy._basics.entry import entry_point
from gemspy._basics.times import slack
from gemspy._functions.arguments import PROBABILITY, REAL, Argument, Given
from gemspy._functions.function import Function, Routine
from gemspy._laws.distributions import GivenDistribution, is_distribution
from gemspy._people.subset import Subset
from gemspy._screening.disease import Disease

#: A number, the name of a parameter, a function, or a distribution.
Figure: TypeAlias = Given | GivenDistribution


@entry_point
@dataclass(frozen=True)
class ScreeningTest:
    """A test. Its results are independent from one use to the next.

    Each value is a number, the name of a parameter, a function, or a ``scipy.stats``
    distribution, which becomes an uncertain parameter. A function may ask for ``age``, and its
    ``t`` is the time in the current state.

    Parameters
    ----------
    sensitivity : value or dict
        One value for all that can be found, or a dict with the keys ``"cancer"`` (every detectable
        state), the names of single states, and ``"lesion"`` (for each lesion, or each precursor).
    specificity : value, default 1
        The chance of a negative result when there is nothing that the test can find. That of the
        test which decides adds to the false positives only; it diagnoses nobody wrongly.
    cost, qaly : value, optional
        Added at each use to the outcomes of those names. A loss of quality is a negative `qaly`.
    name : str, optional
        Keys its random numbers and names its parameters, so that a test is the same one in all
        strategies; by default its role.

    Examples
    --------
    A test that finds most cancers, and few of the lesions from which they grow:

    >>> import gemspy as gp
    >>> test = gp.ScreeningTest({"cancer": 0.75, "lesion": 0.1}, specificity=0.96, cost=20)
    >>> test.sensitivity["lesion"]
    0.1
    """

    __test__ = False

    sensitivity: Figure | Mapping[str, Figure]
    specificity: Figure = 1.0
    _: KW_ONLY
    cost: Figure | None = None
    qaly: Figure | None = None
    name: str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.sensitivity, Mapping):
            object.__setattr__(self, "sensitivity", dict(self.sensitivity))
        for role, value in _figures(self).items():
            if not is_distribution(value):
                Argument(value, role, REAL if role in ("cost", "qaly") else PROBABILITY)


def _sensitivities(test: ScreeningTest) -> Mapping[str, Figure]:
    given = test.sensitivity
    return given if isinstance(given, Mapping) else {"cancer": given, "lesion": given}


def _figures(test: ScreeningTest) -> dict[str, Figure]:
    """All that is given about a test, by the words that messages and parameters have for it."""
    figures = {f"sensitivity for {key}": value for key, value in _sensitivities(test).items()}
    figures["specificity"] = test.specificity
    charges = {"cost": test.cost, "qaly": test.qaly}
    return figures | {name: value for name, value in charges.items() if value is not None}


def birth_of(people: Subset) -> Value:
    """The time at which each person's age was 0. Without a column of ages, that is time 0."""
    baseline = people.block.baseline
    return people.birth() if matching("age", baseline) in baseline else 0.0


class _ByAge(Routine[Value]):
    """A figure of the test that is used at a person's age. The first also serves earlier."""

    def __init__(self, figures: Mapping[float, Given], role: str) -> None:
        self._ages = np.array(list(figures))
        self._arguments = [Argument(figure, role, REAL) for figure in figures.values()]
        inputs = frozenset({"time"}).union(*(one.inputs() for one in self._arguments))
        super().__init__(f"{role} by age", inputs)

    def functions(self) -> list[Function | None]:
        """The user's functions among the figures."""
        return [argument.function for argument in self._arguments]

    def __call__(self, subset: Subset, t: Value | None = None) -> Value:
        assert t is not None
        time = subset.clock("time", t)
        birth = birth_of(subset)
        age = spread(time - birth + slack(time, birth), len(subset))
        in_use = np.searchsorted(self._ages[1:], age, "right")
        values = np.empty(len(subset))
        for number in np.unique(in_use):
            rows = np.flatnonzero(in_use == number)
            values[rows] = self._arguments[number](subset.take(rows), pick(t, rows))
        return values


class Accuracy:
    """The tests that have one role, by the age from which each is used, for one model's states."""

    def __init__(
        self,
        tests: Mapping[float, ScreeningTest],
        role: str,
        disease: Disease,
        states: tuple[str, ...],
    ) -> None:
        self.role = role
        #: What keys its random numbers.
        self.label = next(iter(tests.values())).name or role
        #: The parameters that its distributions become.
        self.uncertain: dict[str, Figure] = {}
        figures = {}
        for age, test in tests.items():
            label = test.name or (role if len(tests) == 1 else f"{role} from {age:g}")
            figures[age] = self._with_parameters(test, label)
            known = ["cancer", "lesion", *(states[state] for state in disease.findable)]
            for key in _sensitivities(test).keys() - set(known):
                if key in states:
                    raise GemspyError(
                        f"Unknown detectable state {key!r} in sensitivity. If the test can find "
                        "it, say in detect= where that leads."
                    )
                raise unknown("detectable state", key, known, "sensitivity")

        def combined(*names: str) -> Given | None:
            """The first of some figures that each test has; 0 for one that has none, if any has."""
            found = {
                age: next((own[name] for name in names if name in own), None)
                for age, own in figures.items()
            }
            if len(found) == 1 or all(figure is None for figure in found.values()):
                return next(iter(found.values()))
            return _ByAge({age: figure or 0.0 for age, figure in found.items()}, names[0])

        def chance(*names: str) -> Argument:
            return Argument(combined(*names), f"{names[0]} of the {role}", PROBABILITY)

        charges = {name: combined(name) for name in ("cost", "qaly")}
        self.charges = {name: amount for name, amount in charges.items() if amount is not None}
        self.specificity = chance("specificity")
        self.lesion = None
        if disease.lesion is not None and combined("sensitivity for lesion") is not None:
            self.lesion = chance("sensitivity for lesion")
        self.by_state = {}
        for state in disease.findable:
            keys = [states[state], *(["lesion"] if state in disease.removals else []), "cancer"]
            names = [f"sensitivity for {key}" for key in keys]
            if any(own.keys().isdisjoint(names) for own in figures.values()):
                raise GemspyError(
                    f"The {role} has no sensitivity for {states[state]!r}. Give one under that "
                    'name, or under "cancer" for all detectable states; 0 if it cannot find it.'
                )
            self.by_state[state] = chance(*names)
        arguments = [self.specificity, *self.by_state.values(), *filter(None, [self.lesion])]
        self.inputs = frozenset().union(*(argument.inputs() for argument in arguments))

    def _with_parameters(self, test: ScreeningTest, label: str) -> dict[str, Given]:
        """A test's figures, with the name of a new uncertain parameter for each distribution."""
        figures: dict[str, Any] = _figures(test)
        for name, figure in figures.items():
            if is_distribution(figure):
                self.uncertain[f"{label} {name}"] = figure
                figures[name] = f"{label} {name}"
        return figures

    def chance(self, subset: Subset, state: int, now: Array) -> Value:
        """The chance of a positive result in a state, lesions aside."""
        if state in self.by_state:
            return _at_time_in_state(self.by_state[state], subset, now)
        return 1 - _at_time_in_state(self.specificity, subset, now)

    def chance_for_lesion(self, subset: Subset, now: Array) -> Value:
        """The chance that one lesion is seen."""
        return 0.0 if self.lesion is None else _at_time_in_state(self.lesion, subset, now)


def _at_time_in_state(figure: Argument, subset: Subset, now: Array) -> Value:
    if figure.function is None:
        return figure(subset)
    block = subset.block
    entered = block.past.entered().take(subset.index)
    people = Subset(block, subset.index, subset.place, subset.label, subset.occurrence, entered)
    return figure(people, now - entered)

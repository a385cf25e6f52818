"""A screening test, and its accuracy within a model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias, cast

from gemspy._basics.arrays import Array, Value
from gemspy._basics.checks import GemspyError, unknown
from gemspy._basics.entry import entry_point
from gemspy._functions.arguments import PROBABILITY, REAL, Argument, Given
from gemspy._laws.distributions import GivenDistribution, is_distribution
from gemspy._people.subset import Subset
from gemspy._screening.disease import Disease

#: A number, the name of a parameter, a function, or a distribution.
Figure: TypeAlias = Given | GivenDistribution


@entry_point
@dataclass(frozen=True)
class ScreeningTest:
    """A test. Its results are independent from one use to the next.

    Each value is a number, the name of a parameter, a function (also of ``age``), or a
    ``scipy.stats`` distribution, which becomes an uncertain parameter.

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
        for role, value in _values(self).items():
            if not is_distribution(value):
                Argument(value, role, REAL if role in ("cost", "qaly") else PROBABILITY)


def _sensitivities(test: ScreeningTest) -> Mapping[str, Figure]:
    given = test.sensitivity
    return given if isinstance(given, Mapping) else {"cancer": given, "lesion": given}


def _values(test: ScreeningTest) -> dict[str, Figure | None]:
    values: dict[str, Figure | None] = {
        f"sensitivity for {key}": value for key, value in _sensitivities(test).items()
    }
    values |= {"specificity": test.specificity, "cost": test.cost, "qaly": test.qaly}
    return {role: value for role, value in values.items() if value is not None or role[0] == "s"}


class Accuracy:
    """A test in one role, for the states of one model."""

    def __init__(
        self, test: ScreeningTest, role: str, disease: Disease, states: tuple[str, ...]
    ) -> None:
        self.role, self.label = role, test.name or role
        values = _values(test)
        #: The parameters that its distributions become.
        self.uncertain = {f"{self.label} {k}": v for k, v in values.items() if is_distribution(v)}
        values = {k: f"{self.label} {k}" if is_distribution(v) else v for k, v in values.items()}
        self.charges = {k: cast("Given", values.pop(k)) for k in ("cost", "qaly") if k in values}
        arguments = {k: Argument(v, f"{k} of the {role}", PROBABILITY) for k, v in values.items()}
        names = [states[state] for state in disease.findable]
        for key in _sensitivities(test).keys() - {"cancer", "lesion", *names}:
            raise unknown("detectable state", key, ["cancer", "lesion", *names], "sensitivity")
        self.specificity = arguments["specificity"]
        self.lesion = (
            arguments.get("sensitivity for lesion") if disease.lesion is not None else None
        )
        self.by_state = {}
        for state, name in zip(disease.findable, names, strict=True):
            keys = [name, *["lesion"] * (state in disease.cures), "cancer"]
            found = next(filter(None, (arguments.get(f"sensitivity for {k}") for k in keys)), None)
            if found is None:
                raise GemspyError(
                    f"The {role} has no sensitivity for {name!r}. Give one under that name, or "
                    'under "cancer" for all detectable states; 0 if it cannot find it.'
                )
            self.by_state[state] = found
        self.inputs = frozenset().union(*(argument.inputs() for argument in arguments.values()))

    def chance(self, subset: Subset, state: int, now: Array) -> Value:
        """The chance of a positive result in a state, lesions aside."""
        if state in self.by_state:
            return self.by_state[state](subset, now)
        return 1 - self.specificity(subset, now)

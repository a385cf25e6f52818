"""A strategy within one model: its tests and intervals, and the variables that it keeps."""

import numpy as np

from gemspy._basics.checks import GemspyError, is_number, listed
from gemspy._basics.states import state_code
from gemspy._functions.arguments import DURATION, PROBABILITY, Argument
from gemspy._model.actions import Action
from gemspy._screening.accuracy import Accuracy
from gemspy._screening.disease import Disease
from gemspy._screening.strategy import INTERVAL, Strategy, tests_by_age

#: The names of the events.
TEST = "screening test"
CONFIRM = "confirmatory test"
#: Variables that hold times, and are infinite if there is none.
NEXT_TEST = "next_test"
NEXT_CONFIRM = "next_confirm"
DETECTED = "detected_at"
SYMPTOMS = "symptoms_at"
#: Up to this time a diagnosis by symptoms is an interval cancer.
INTERVAL_END = "interval_ends_at"
#: Variables that count.
SCREENS = "screen_tests"
CONFIRMS = "confirm_tests"
FALSE_POSITIVES = "false_positives"
FALSE_POSITIVES_HEALTHY = "false_positives_healthy"
TRUE_POSITIVES = "true_positives"
REMOVALS = "removals"
COUNTS = (SCREENS, CONFIRMS, FALSE_POSITIVES, FALSE_POSITIVES_HEALTHY, TRUE_POSITIVES, REMOVALS)
FIRST_VALUES = {
    NEXT_TEST: np.inf,
    NEXT_CONFIRM: np.inf,
    **dict.fromkeys(COUNTS[:4], 0),
    DETECTED: np.inf,
    SYMPTOMS: np.inf,
    **dict.fromkeys(COUNTS[4:], 0),
    INTERVAL_END: -np.inf,
}


class Programme:
    """A strategy, for the states of one model."""

    def __init__(self, strategy: Strategy, disease: Disease, states: tuple[str, ...]) -> None:
        self.strategy = strategy
        self.disease = disease
        self.tests = [Accuracy(tests_by_age(strategy), TEST, disease, states)]
        if strategy.confirm is not None:
            self.tests.append(Accuracy({0: strategy.confirm}, CONFIRM, disease, states))
        #: Whether one test, by its name, has both roles.
        self.has_one_label = len({test.label for test in self.tests}) == 1
        self.attendance = Argument(strategy.attendance, "attendance", PROBABILITY)
        self.uptake = Argument(strategy.confirm_attendance, "confirm_attendance", PROBABILITY)
        self.action = None if strategy.action is None else Action(strategy.action, "action")

        #: The ages of the invitations, if they are listed.
        self.ages = None if strategy.at is None else np.asarray(strategy.at, float)
        self.start = Argument(strategy.start or 0, "start", DURATION)
        self.stop = np.inf if strategy.stop is None else strategy.stop
        self.every = None if strategy.every is None else Argument(strategy.every, "every", INTERVAL)
        #: The least time from a negative confirmatory test to the next invitation, or None.
        self.rest = strategy.after_negative_confirm if strategy.confirm else None
        surveillance = strategy.surveillance or {}
        self.recall_by_count = sorted(item for item in surveillance.items() if is_number(item[0]))
        self.recall_by_state = {
            state_code(states, name, "surveillance"): interval
            for name, interval in surveillance.items()
            if isinstance(name, str)
        }
        for state in self.recall_by_state.keys() - disease.removals.keys():
            precursors = listed(states[code] for code in disease.removals) or "none"
            raise GemspyError(
                f"surveillance follows the removal of a precursor, and {states[state]!r} is none. "
                f"This model's are: {precursors}."
            )
        lengths = [strategy.start, strategy.every, self.rest or 1, *surveillance.values()]
        #: Whether sums of its intervals are free of rounding.
        self.has_exact_sums = all(is_number(length) and length % 0.25 == 0 for length in lengths)

    @property
    def inputs(self) -> frozenset[str]:
        """The names that its figures, other than those of the tests, ask for."""
        arguments = [self.attendance, self.uptake, self.start, *filter(None, [self.every])]
        names = frozenset().union(*(argument.inputs() for argument in arguments))
        return names if self.action is None else names | self.action.needs

    @property
    def has_intervals(self) -> bool:
        """Whether a next test is always due at some time, as it is not after a single screen."""
        return self.every is not None or self.ages is None or len(self.ages) > 1

    def describe_ages(self) -> str:
        """When it invites people, in words."""
        if self.ages is not None:
            return f"at {listed(self.ages.tolist())}"
        return f"from {self.start!r} to {self.stop:g}"

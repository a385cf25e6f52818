"""The checked arguments of `Screening`."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from gemspy._basics.checks import GemspyError, as_times, is_number, one_of, whole_number
from gemspy._basics.inputs import Numbers, OneOrMore, State, UserFunction
from gemspy._functions.arguments import DURATION, PROBABILITY, Argument, Domain, Given
from gemspy._functions.function import arguments_of
from gemspy._screening.accuracy import ScreeningTest

SURVIVALS = ("stage_shift", "unchanged", "restart")
INTERVAL = Domain("a positive length of time, or np.inf", np.finfo(float).tiny, np.inf)


@dataclass(frozen=True)
class Strategy:
    """Who is tested when, and what follows. `Screening` describes the fields."""

    test: ScreeningTest | Mapping[Any, ScreeningTest]
    confirm: ScreeningTest | None = None
    _: KW_ONLY
    start: Given | None = None
    stop: float | None = None
    every: Given | None = None
    at: "Numbers | None" = None
    clock: str = "age"
    after_negative_confirm: float | None = None
    surveillance: Mapping[Any, float] | None = None
    attendance: Given = 1.0
    confirm_attendance: Given = 1.0
    action: UserFunction | None = None
    survival: str = "stage_shift"
    detect: Mapping[State, State] | None = None
    diagnosed: OneOrMore[State] | None = None
    roles: Mapping[State, str] | None = None
    targeted: bool = False
    surveillance_stop: float = np.inf
    leave_at_unscreened_diagnosis: bool = False

    def __post_init__(self) -> None:
        for name in ("surveillance", "detect", "roles"):
            given = getattr(self, name)
            if given is not None and not isinstance(given, Mapping):
                raise GemspyError(f"{name} must be a dict; got {given!r:.60}.")
            object.__setattr__(self, name, None if given is None else dict(given))
        self._check_intervals()
        if self.at is None:
            self._check_range()
        else:
            self._check_list()
        self._check_tests()
        Argument(self.attendance, "attendance", PROBABILITY)
        uptake = Argument(self.confirm_attendance, "confirm_attendance", PROBABILITY)
        if self.confirm is None and uptake.constant != 1:
            raise GemspyError("confirm_attendance is the uptake of confirm=. Give that test too.")
        if self.action is not None:
            arguments_of(self.action, "action of the screening")
        one_of("survival", self.survival, SURVIVALS)
        one_of("clock", self.clock, ["age", "entry"])

    def _check_tests(self) -> None:
        if isinstance(self.test, Mapping):
            if not self.test or not all(map(is_number, self.test)):
                raise GemspyError("A dict of tests must go from ages to tests, as in {50: stool}.")
            object.__setattr__(self, "test", dict(self.test))
        tests = [("test", test) for test in tests_by_age(self).values()]
        for name, test in [*tests, *([] if self.confirm is None else [("confirm", self.confirm)])]:
            if not isinstance(test, ScreeningTest):
                raise GemspyError(f"{name} must be a gp.ScreeningTest; got {test!r:.60}.")

    def _check_intervals(self) -> None:
        intervals: dict[str, object] = {}
        if isinstance(self.every, str) or callable(self.every):
            Argument(self.every, "every", INTERVAL)
        elif self.every is not None:
            intervals["every"] = self.every
        if self.after_negative_confirm is not None:
            intervals["after_negative_confirm"] = self.after_negative_confirm
        for key, interval in (self.surveillance or {}).items():
            if not isinstance(key, str):
                whole_number("A key of surveillance", key)
            intervals[f"surveillance[{key!r}]"] = interval
        for name, value in intervals.items():
            if not (is_number(value) and 0 < value < np.inf):
                raise GemspyError(f"{name} must be a positive length of time; got {value!r}.")

    def _check_range(self) -> None:
        if self.start is None or self.stop is None or self.every is None:
            raise GemspyError(
                "Say when people are invited: with start, stop and every, or with at."
            )
        first = Argument(self.start, "start", DURATION).constant or 0
        ends = (self.stop, self.surveillance_stop)
        if not all(is_number(end) and first < end for end in ends):
            raise GemspyError(
                f"start must be before stop and surveillance_stop, which are not included; got "
                f"{self.start!r} and {ends}. For a single screen, write at=[{first:g}]."
            )

    def _check_list(self) -> None:
        assert self.at is not None
        if self.start is not None or self.stop is not None:
            raise GemspyError("at= lists all the invitations, so leave out start and stop.")
        times = np.unique(as_times(self.at, name="at"))
        if not len(times) or np.isinf(times[-1]):
            raise GemspyError(f"at must list one or more finite ages; got {self.at!r:.60}.")
        object.__setattr__(self, "at", tuple(times.tolist()))


def tests_by_age(strategy: Strategy) -> dict[float, ScreeningTest]:
    """The routine tests, by the age from which each is used, in order."""
    tests = strategy.test if isinstance(strategy.test, Mapping) else {0.0: strategy.test}
    return {age: tests[age] for age in sorted(tests)}

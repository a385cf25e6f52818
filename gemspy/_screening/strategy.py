"""The checked arguments of `Screening`."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np

from gemspy._basics.checks import GemspyError, is_number, one_of, whole_number
from gemspy._basics.inputs import OneOrMore, State
from gemspy._functions.arguments import PROBABILITY, Argument, Domain, Given
from gemspy._screening.tests import ScreeningTest

SURVIVALS = ("stage_shift", "unchanged", "restart")
INTERVAL = Domain("a positive length of time, or np.inf", np.finfo(float).tiny, np.inf)


@dataclass(frozen=True)
class Strategy:
    """Who is tested when, and what follows."""

    test: ScreeningTest
    confirm: ScreeningTest | None = None
    _: KW_ONLY
    start: float
    stop: float
    every: Given
    after_negative_confirm: float | None = None
    surveillance: Mapping[int, float] | None = None
    attendance: Given = 1.0
    survival: str = "stage_shift"
    detect: Mapping[State, State] | None = None
    diagnosed: OneOrMore[State] | None = None
    targeted: bool = False
    surveillance_stop: float = np.inf
    leave_at_unscreened_diagnosis: bool = False

    def __post_init__(self) -> None:
        for name, test in (("test", self.test), ("confirm", self.confirm or self.test)):
            if not isinstance(test, ScreeningTest):
                raise GemspyError(f"{name} must be a gp.ScreeningTest; got {test!r:.60}.")
        for name in ("surveillance", "detect"):
            if (given := getattr(self, name)) is not None:
                if not isinstance(given, Mapping):
                    raise GemspyError(f"{name} must be a dict; got {given!r:.60}.")
                object.__setattr__(self, name, dict(given))
        varies = isinstance(self.every, str) or callable(self.every)
        intervals: dict[str, object] = {} if varies else {"every": self.every}
        if self.after_negative_confirm is not None:
            intervals["after_negative_confirm"] = self.after_negative_confirm
        for least, interval in (self.surveillance or {}).items():
            intervals[f"surveillance[{whole_number('A key of surveillance', least)}]"] = interval
        for name, value in intervals.items():
            if not (is_number(value) and 0 < value < np.inf):
                raise GemspyError(f"{name} must be a positive length of time; got {value!r}.")
        ages = (self.start, self.stop, self.surveillance_stop)
        if not (
            all(map(is_number, ages)) and 0 <= self.start < min(self.stop, self.surveillance_stop)
        ):
            raise GemspyError(
                f"start must be an age, 0 or more, before stop and surveillance_stop; got {ages}."
            )
        Argument(self.attendance, "attendance", PROBABILITY)
        Argument(self.every, "every", INTERVAL)
        one_of("survival", self.survival, SURVIVALS)

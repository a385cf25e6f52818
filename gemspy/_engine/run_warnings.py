"""The warnings of a run, gathered from its blocks so that each is given only once."""

from collections import Counter
from dataclasses import dataclass, field

from gemspy._basics.checks import warn
from gemspy._expressions.routes import FunctionReports
from gemspy._model.drawing import redraw_warning


@dataclass
class RunWarnings:
    """The warnings of one simulated block, or of several merged."""

    #: Warnings that are given as they stand.
    messages: set[str] = field(default_factory=set)
    #: How the users' functions were run, and which of them deserve a warning.
    function_warnings: FunctionReports = field(default_factory=FunctionReports)
    #: For each timer, the number of parameter draws that were outside its domain and drawn again.
    redrawn: Counter[str] = field(default_factory=Counter)
    #: Things that the model expects to happen to somebody, keyed by the scenario's number and the
    #: warning to give otherwise. The value says whether it happened; None if it did not apply.
    expectations: dict[tuple[int, str], bool | None] = field(default_factory=dict)

    def add(self, other: "RunWarnings", scenario: int | None = None) -> None:
        """Merge in the warnings of other people or, with `scenario`, of the same people in it."""
        self.messages |= other.messages
        self.function_warnings.add(other.function_warnings)
        if scenario is None:
            self.redrawn = self.redrawn + other.redrawn
        else:
            # Scenarios share their draws, so take the larger count and not the sum.
            self.redrawn = self.redrawn | other.redrawn
        for (own_scenario, message), met in other.expectations.items():
            key = (own_scenario if scenario is None else scenario, message)
            met_before = self.expectations.get(key)
            self.expectations[key] = met_before if met is None else met_before or met

    def emit(self, people: int, *, whole_run: bool) -> None:
        """Give the warnings of a run of so many people.

        An expectation counts as failed only after a `whole_run`, as a skipped block may meet it.
        """
        self.function_warnings.emit()
        messages = set(self.messages)
        if whole_run:
            messages |= {text for (_, text), met in self.expectations.items() if met is False}
        for message in sorted(messages):
            warn(message)
        if self.redrawn:
            warn(redraw_warning(self.redrawn, people))

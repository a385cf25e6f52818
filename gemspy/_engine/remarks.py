"""What the blocks of a run have to tell the user, gathered so that each thing is said once."""

from collections import Counter
from dataclasses import dataclass, field

from gemspy._basics.checks import warn
from gemspy._expressions.traces import Findings
from gemspy._model.drawing import redraw_note


@dataclass
class Remarks:
    """Those of one block, or of several."""

    notes: set[str] = field(default_factory=set)
    findings: Findings = field(default_factory=Findings)
    #: How many parameter draws were outside each timer's domain.
    redrawn: Counter[str] = field(default_factory=Counter)
    #: Whether an expectation has held for anybody, by the scenario and the warning about it.
    held: dict[tuple[int, str], bool | None] = field(default_factory=dict)

    def add(self, other: "Remarks", scenario: int | None = None) -> None:
        """Take in those of other people; or with ``scenario``, of the same under another model."""
        self.notes |= other.notes
        self.findings.add(other.findings)
        self.redrawn = (
            self.redrawn + other.redrawn if scenario is None else self.redrawn | other.redrawn
        )
        for (own, note), held in other.held.items():
            key = own if scenario is None else scenario, note
            self.held[key] = self.held.get(key) if held is None else self.held.get(key) or held

    def tell(self, people: int, *, whole: bool) -> None:
        """Give the warnings. Expectations can fail only in a ``whole`` run."""
        self.findings.report()
        failed = {note for (_, note), held in self.held.items() if whole and held is False}
        for note in sorted(self.notes | failed):
            warn(note)
        if self.redrawn:
            warn(redraw_note(self.redrawn, people))

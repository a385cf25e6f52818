"""The state of the part Build."""

import copy
from dataclasses import dataclass, field

from gemspy._app.building.origins import GivenModel, ModelFile
from gemspy._app.building.scenario import Scenario
from gemspy._app.building.starts import STARTS, Start
from gemspy._app.building.valuation import units_in_a_year
from gemspy._app.upload import Upload
from gemspy._basics.checks import GemspyError

_FIRST_START = "illness_death"


@dataclass
class Build:
    """A scenario, another that is pinned beside it, and how both are simulated and shown."""

    scenario: Scenario = field(default_factory=lambda: copy.deepcopy(STARTS[_FIRST_START].scenario))
    #: The key of the start that the scenario came from; None after a file or the command line.
    start: str | None = _FIRST_START
    pinned: Scenario | None = None

    n: int = 5000
    to: float = 30
    seed: int = 1
    #: Everybody's age at the start and other covariates, as they were typed; or else a table.
    age: float | None = None
    covariates: dict[str, str] = field(default_factory=dict)
    baseline: Upload | None = None

    uncertain: bool = False
    #: The standard error of each drawn parameter, on the log or logit scale.
    standard_error: float = 0.2
    #: The yearly rate at which costs and QALYs are discounted, in per cent.
    discount: float = 3

    hidden: list[str] = field(default_factory=list)
    #: Whether the stages of a disease make one curve.
    joined: bool = True
    #: The time of the tables of shares, if it was chosen.
    at: float | None = None
    #: The move that was added last, whose controls are open.
    newest_move: int | None = None

    @property
    def moment(self) -> float:
        """The time of the tables of shares; by default a round time about a third of the way."""
        a_third = float(f"{self.to / 3:.1g}")
        return min(self.at or a_third, self.to)

    @property
    def started_from(self) -> Start | None:
        """What goes with the model that was started from."""
        return STARTS.get(self.start) if self.start else None

    @property
    def title(self) -> str:
        """A name for the scenario."""
        origin = self.scenario.origin
        if isinstance(origin, ModelFile):
            return origin.name
        if isinstance(origin, GivenModel):
            return origin.command
        if self.scenario.draft:
            return ", ".join(self.scenario.draft.states.values())
        return self.started_from.title if self.started_from else "a model of the library"

    def begin(self, key: str) -> None:
        """Start from one of `STARTS`."""
        start = STARTS[key]
        usual_n = self.started_from.n if self.started_from else Build.n
        if not self.uncertain and self.n == usual_n:
            self.n = start.n
        self._take(copy.deepcopy(start.scenario))
        self.start = key
        self.to = start.horizon
        self.at = start.moment
        self.hidden = list(start.hidden)

    def open(self, file: Upload) -> None:
        """Start from a model file."""
        self.take_other(Scenario.of_file(ModelFile.of(file.name, file.content or b"")))

    def take_other(self, scenario: Scenario) -> None:
        """Start from a scenario that comes with no horizon, and follow people as long as before."""
        before = units_in_a_year(self.scenario.unit) if self.is_available else None
        after = units_in_a_year(scenario.unit)
        if before and after and before != after:
            years = self.to / before
            self.to = float(f"{years * after:.6g}")
        self._take(scenario)
        self.start = None
        self.at = None
        self.hidden = []

    @property
    def is_available(self) -> bool:
        """Whether the model is at hand. Work from another run or release may lack it."""
        try:
            self.scenario.original  # noqa: B018
        except GemspyError:
            return False
        return True

    def _take(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.newest_move = None
        # A pinned scenario goes on needing its people.
        if self.pinned is None:
            self.age = None
            self.covariates = {}
            self.baseline = None

"""The models that the page offers to start from, each with settings that suit it."""

from dataclasses import dataclass

from gemspy._app.building.draft import Draft, Move
from gemspy._app.building.origins import LibraryModel
from gemspy._app.building.programme import Programme
from gemspy._app.building.scenario import Scenario


@dataclass(frozen=True)
class Start:
    """A scenario to start from."""

    title: str
    scenario: Scenario
    horizon: float
    #: What its parameters mean.
    about: str = ""
    #: Enough people for its rarest states.
    n: int = 5000
    #: A time at which its shares are of interest.
    moment: float | None = None
    #: The states whose curves would dwarf the others.
    hidden: tuple[str, ...] = ()
    #: The words with which the names of its stages begin.
    stages: tuple[str, ...] = ()


_ILLNESS_DEATH = Draft(
    states={1: "well", 2: "ill", 3: "dead"},
    moves={
        1: Move([1], 2, "Weibull", [1.5, 8.0]),
        2: Move([1], 3, "Weibull", [1.2, 20.0]),
        3: Move([2], 3, "Weibull", [0.8, 4.0]),
    },
)
_SIMPLE_PERSON = Draft(
    states={1: "healthy", 2: "cancer", 3: "cancer death", 4: "other death"},
    moves={
        1: Move([1], 2, "Weibull", [3.0, 90.0]),
        2: Move([2], 3, "Weibull", [2.0, 10.0], cure_fraction=0.5),
        3: Move([1, 2], 4, "Weibull", [8.0, 85.0], clock="forward", name="other causes"),
    },
)
_TWO_STATES = Draft(states={1: "alive", 2: "dead"}, moves={})

#: By their names in the library, where they are there. Kept work refers to these keys.
STARTS = {
    "illness_death": Start("Illness and death", Scenario(draft=_ILLNESS_DEATH), horizon=30),
    "simple_person": Start(
        "A life with cancer", Scenario(draft=_SIMPLE_PERSON), horizon=110, moment=70
    ),
    "nothing": Start("Nothing: two states", Scenario(draft=_TWO_STATES), horizon=30),
    "sick_sicker": Start(
        "Sick-Sicker, untreated",
        Scenario(LibraryModel("sick_sicker")),
        horizon=31,
        about="Rates and costs are for a year. To see what treatment costs and gains, pin this "
        "scenario, and start from “Sick-Sicker, treated”.",
    ),
    "sick_sicker_treated": Start(
        "Sick-Sicker, treated",
        Scenario(LibraryModel("sick_sicker", switched_on=("treated",))),
        horizon=31,
        about="Rates and costs are for a year. The sick and the sicker are treated, and the "
        "treatment raises the utility of the sick.",
    ),
    "cure_and_frailty": Start(
        "Cure and frailty",
        Scenario(LibraryModel("cure_and_frailty")),
        horizon=110,
        about="The share “cure” never gets cancer. The rest differ in their risk, whose log has "
        "the standard deviation “zsd”.",
        moment=70,
    ),
    "preclinical": Start(
        "Screening for a preclinical disease",
        Scenario(LibraryModel("preclinical"), programme=Programme()),
        horizon=60,
        about="People start at 40. The sojourn is the time from onset to symptoms.",
        n=50_000,
        hidden=("healthy", "dead"),
    ),
    "breast": Start(
        "Screening for breast cancer",
        Scenario(LibraryModel("breast"), programme=Programme()),
        horizon=60,
        about="Women start at 40, and the rates are yearly. An indolent cancer never gives "
        "symptoms. Nobody dies of the cancer in this model.",
        n=50_000,
        hidden=("healthy", "dead"),
    ),
    "bowel": Start(
        "Screening for bowel cancer",
        Scenario(LibraryModel("bowel"), programme=Programme(every=10)),
        horizon=50,
        about="People start at 50. An adenoma begins at a Weibull age, and the rates are yearly. "
        "The test removes the adenomas that it finds.",
        n=50_000,
        hidden=("normal", "other death"),
    ),
    "cancer": Start(
        "Cancer by stage",
        Scenario(LibraryModel("cancer")),
        horizon=100,
        about="Stage 1 progresses at the rate r1. The factors h1 and h2 speed up the next two "
        "stages, and h4 the diagnosis in the last. Each p, plus its d, is the share diagnosed in "
        "a stage, and each m is the death rate after that.",
        n=100_000,
        moment=70,
        hidden=("healthy", "other death"),
        stages=("preclinical", "clinical"),
    ),
    "stroke_diabetes": Start(
        "Stroke and diabetes",
        Scenario(LibraryModel("stroke_diabetes")),
        horizon=30,
        about="Shape and scale set other deaths, and a0 the survival just after a stroke. The "
        "rest are coefficients of the risk of stroke, [0] for men and [1] for women.",
    ),
}

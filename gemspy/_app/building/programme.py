"""A screening programme, for a model that says which states a test can find."""

from dataclasses import dataclass

from gemspy._api.model import Model
from gemspy._app.terms import Term, gp
from gemspy._basics.fronts import unwrap
from gemspy._screening.disease import Disease

#: A model with a parameter of this name knows its test's sensitivity, and may be uncertain of it.
SENSITIVITY = "sensitivity"


@dataclass
class Programme:
    """Invitations at a fixed interval to one test. The values are only a place to start."""

    start: float = 50
    stop: float = 75
    every: float = 2
    attendance: float = 1
    sensitivity: float = 0.8
    specificity: float = 0.95
    #: The cost of one test, which counts if the model has costs.
    test_cost: float = 0

    def term(self, model: Model) -> Term:
        """The `Screening`."""
        sensitivity = SENSITIVITY if SENSITIVITY in model.parameters else self.sensitivity
        options = {"cost": self.test_cost} if self.test_cost and "cost" in model.rewards else {}
        test = gp.ScreeningTest(sensitivity, self.specificity, **options)
        return gp.Screening(
            test, start=self.start, stop=self.stop, every=self.every, attendance=self.attendance
        )


def can_be_screened(model: Model) -> bool:
    """Whether a model in years says what a test can find, and has no programme yet."""
    knows_its_disease = unwrap(model).attached(Disease) is not None
    return knows_its_disease and "detected_at" not in model.variables and model.unit == "years"

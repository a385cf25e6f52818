"""A screening strategy, and a cohort that has been through it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pandas as pd

from gemspy._basics.checks import GemspyError, is_number, one_of, whole_number
from gemspy._basics.fronts import unwrap, wrap
from gemspy._estimators.tally import paired_estimate, stacked
from gemspy._fronts.cohort import ArtCohort
from gemspy._fronts.model import Model
from gemspy._functions.arguments import PROBABILITY, Argument
from gemspy._results.display import Displayed, people
from gemspy._screening.leadtime import SURVIVALS
from gemspy._screening.measures import screening_measures
from gemspy._screening.tests import ScreeningTest
from gemspy._screening.visits import with_screening


@dataclass(frozen=True)
class Screening:
    """Who is tested when, and what follows. Ages are times if the baseline has no ``age``.

    Parameters
    ----------
    test : ScreeningTest
        The routine test.
    confirm : ScreeningTest, optional
        Follows a positive result at once, and is the one that diagnoses and removes lesions.
        Without it, `test` does those itself.
    start, stop : float
        The first age, and the age from which nobody is invited any more.
    every : float
        The interval.
    after_negative_confirm : float, optional
        The interval after a confirmatory test that found nothing; by default, and without
        `confirm`, `every`.
    surveillance : dict, optional
        From the least number of lesions removed at a visit to the time until the next, which
        goes straight to the confirmatory test.
    attendance : float, str or function, default 1
        The chance of following each invitation. Whoever does not is invited again an interval on.
    survival : {"stage_shift", "unchanged", "restart"}, default "stage_shift"
        What detection does. With a stage shift, people get the survival of the stage found, at
        their own quantile, from when symptoms would have brought the diagnosis. ``"unchanged"``
        keeps the time of death. ``"restart"`` counts survival from detection, which can kill early.
    detect : dict, optional
        From each state that the test can find to the state that detection leads to. If that lies
        before the disease, detection removes a precursor and screening goes on. The library's
        cancer model has its own.
    diagnosed : state or list of states, optional
        The states whose entry is a diagnosis by symptoms. It is needed where the moves out of the
        detectable states leave that in doubt.
    targeted : bool, default False
        Whether the confirmatory test can remove only the lesions that the routine test flagged.
    surveillance_stop : float, default infinity
        The age at which surveillance ends.
    leave_at_unscreened_diagnosis : bool, default False
        End a person's tests at the diagnosis that they would have had without screening, even if it
        was prevented. This is only for reproducing published figures.
    """

    test: ScreeningTest
    confirm: ScreeningTest | None = None
    _: KW_ONLY
    start: float
    stop: float
    every: float
    after_negative_confirm: float | None = None
    surveillance: Mapping[int, float] | None = None
    attendance: Any = 1.0
    survival: str = "stage_shift"
    detect: Mapping[Any, Any] | None = None
    diagnosed: Any = None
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
        intervals = {"every": self.every}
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
        one_of("survival", self.survival, SURVIVALS)

    def add_to(self, model: Model) -> Model:
        """The model with this strategy in it, to simulate, summarise or compare like any other.

        It has the events ``"screening test"`` and ``"confirmatory test"``, counts of them among its
        variables, and ``detected_at`` and ``symptoms_at``: the time of detection, and that at which
        a detected person would have been diagnosed anyway.
        """
        if not isinstance(model, Model):
            raise GemspyError(
                f"add_to takes a gp.Model; got {model!r:.50}. For a cohort, use apply."
            )
        return wrap(Model, with_screening(unwrap(model), self))

    def apply(self, cohort: ArtCohort) -> "Screened":
        """Screen the people of a simulated cohort, which stays as it is.

        Returns
        -------
        Screened
        """
        if not isinstance(cohort, ArtCohort):
            raise GemspyError(
                "Screening needs a cohort that was simulated here, with its model; got "
                f"{type(cohort).__name__}. Use model.simulate first."
            )
        table = unwrap(cohort).planned()
        model = with_screening(table.plan.model, self)
        return Screened(ArtCohort(table.under(model), wrap(Model, model)), cohort)


class Screened(Displayed):
    """The same people with and without screening, from `Screening.apply`.

    Attributes
    ----------
    cohort, unscreened : ArtCohort
    """

    def __init__(self, cohort: ArtCohort, unscreened: ArtCohort) -> None:
        self.cohort, self.unscreened = cohort, unscreened

    def _display(self) -> "list[str | pd.DataFrame]":
        return [f"Screening of {people(self.cohort.size)}; see .summary()", self.cohort.summary()]

    def summary(
        self, from_age: float = 40.0, *, weight: float = 0.1, by: str | None = None
    ) -> pd.DataFrame:
        """Benefits, harms and burdens, with errors that allow for the pairing.

        Parameters
        ----------
        from_age : float, default 40
            People are eligible if, without screening, they are alive and undiagnosed at this age.
        weight : float, default 0.1
            The burden of a screening test, in confirmatory tests.
        by : str, optional
            A baseline column.

        Returns
        -------
        DataFrame
            A table of estimates by measure. A mean over nobody is NaN.
        """
        tables = [unwrap(self.unscreened), unwrap(self.cohort)]
        estimator = screening_measures(
            tables[1].planned().plan.model, tables[1].outline, from_age, weight
        )
        return stacked(paired_estimate(tables, estimator, by), by)

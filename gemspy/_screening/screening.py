"""A screening strategy, and a cohort that has been through it."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from gemspy._api.cohort import Cohort
from gemspy._api.model import Model
from gemspy._basics.checks import GemspyError
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap, wrap
from gemspy._estimators.tally import paired_estimate, stacked
from gemspy._results.display import Displayed, people
from gemspy._screening.component import with_screening
from gemspy._screening.measures import screening_measures
from gemspy._screening.strategy import Strategy


@entry_point
@dataclass(frozen=True)
class Screening(Strategy):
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
    every : float, str or function
        The interval. A function may ask for ``bl``, ``status`` and ``age``, for intervals by risk
        group. It is read after each test, and gives ``np.inf`` for no more invitations.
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

    Examples
    --------
    >>> import gemspy as gp
    >>> test = gp.ScreeningTest(sensitivity=0.8, specificity=0.95)
    >>> biennial = gp.Screening(test, start=50, stop=75, every=2)
    >>> model = biennial.add_to(gp.models.cancer())
    >>> model.simulate(500, seed=1).size
    500
    """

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

    def apply(self, cohort: Cohort) -> Screened:
        """Screen the people of a simulated cohort, which stays as it is.

        Returns
        -------
        Screened
        """
        if not isinstance(cohort, Cohort):
            raise GemspyError(
                "Screening needs a cohort that was simulated here, with its model; got "
                f"{type(cohort).__name__}. Use model.simulate first."
            )
        table = unwrap(cohort).planned()
        model = with_screening(table.plan.model, self)
        return Screened(Cohort(table.under(model), wrap(Model, model)), cohort)


@entry_point
class Screened(Displayed):
    """The same people with and without screening, from `Screening.apply`.

    Attributes
    ----------
    cohort, unscreened : Cohort

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.cancer().simulate(2_000, seed=1)
    >>> screened = gp.Screening(gp.ScreeningTest(0.8), start=50, stop=75, every=2).apply(cohort)
    >>> life_years_gained = screened.summary().loc["lyg_per_1000", "estimate"]
    >>> bool(life_years_gained > 0)
    True
    """

    def __init__(self, cohort: Cohort, unscreened: Cohort) -> None:
        self.cohort, self.unscreened = cohort, unscreened

    def _display(self) -> list[str | pd.DataFrame]:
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

"""A screening strategy, and a cohort that has been through it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from gemspy._api.cohort import Cohort
from gemspy._api.model import Model
from gemspy._basics.checks import GemspyError, as_times
from gemspy._basics.entry import entry_point
from gemspy._basics.fronts import unwrap, wrap
from gemspy._basics.inputs import Numbers
from gemspy._engine.table import PlannedTable
from gemspy._estimators.tally import paired_estimate, stacked
from gemspy._results.display import Displayed, people
from gemspy._screening.component import with_screening
from gemspy._screening.disease import Disease
from gemspy._screening.incidence import incidence_by_age, plot_incidence
from gemspy._screening.measures import screening_measures
from gemspy._screening.rounds import round_counts
from gemspy._screening.strategy import Strategy

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@entry_point
@dataclass(frozen=True)
class Screening(Strategy):
    """Who is tested when, and what follows. Ages are times if the baseline has no ``age``.

    Parameters
    ----------
    test : ScreeningTest or dict
        The routine test, or a dict from the age at which each comes into use to that test.
    confirm : ScreeningTest, optional
        Follows a positive result at once, and is the one that diagnoses and removes lesions.
        Without it, `test` does those itself.
    start, stop : float
        The first age, and the age from which nobody is invited any more. `start` may also be a
        function of ``bl``, for a first age by risk.
    every : float, str or function
        The interval. A function may ask for ``bl``, ``status`` and ``age``, for intervals by risk
        group. It is read after each test, and gives ``np.inf`` for no more invitations.
    at : sequence of float, optional
        All the ages of invitation, in place of `start`, `stop` and `every`. Interval cancers after
        the last count for as long as the gap before it, or for `every` if that is given too.
    clock : {"age", "entry"}, default "age"
        With ``"entry"``, those ages are times since each person's entry, as in a trial.
    after_negative_confirm : float, optional
        The interval after a confirmatory test that found nothing; by default, and without
        `confirm`, `every`.
    surveillance : dict, optional
        From the name of the precursor that was removed, or from the least number of lesions, to the
        time until the next visit, which goes straight to the confirmatory test.
    attendance : float, str or function, default 1
        The chance of following each invitation. Whoever does not is invited again an interval on.
    confirm_attendance : float, str or function, default 1
        The chance of having the confirmatory test after a positive result.
    action : function, optional
        Runs at each diagnosis and removal by screening, and returns new values of variables. Its
        ``status["state"]`` is the state that was found.
    survival : {"stage_shift", "unchanged", "restart"}, default "stage_shift"
        What detection does to death; treatment always starts at once. With a stage shift, people
        get the survival of the stage found, at their own quantile, from when symptoms would have
        brought the diagnosis. ``"unchanged"`` keeps the time of death. ``"restart"`` counts
        survival from detection, which can kill early.
    detect : dict, optional
        From each state that the test can find to the state that detection leads to. If that is
        no diagnosis, detection removes a precursor and screening goes on. The library's cancer
        models have their own.
    diagnosed : state or list of states, optional
        The states whose entry is a diagnosis. It is needed where the moves leave that in doubt.
    roles : dict, optional
        From states to their roles, as `Screened.roles` shows them, to overrule what is inferred.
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
        self.cohort = cohort
        self.unscreened = unscreened

    @property
    def _tables(self) -> list[PlannedTable]:
        return [unwrap(self.unscreened).planned(), unwrap(self.cohort).planned()]

    @property
    def _disease(self) -> Disease:
        disease = self._tables[1].plan.model.attached(Disease)
        assert disease is not None
        return disease

    @property
    def roles(self) -> dict[str, str]:
        """Each state's role in the disease. Correct it, and pass it as ``Screening(roles=)``."""
        return self._disease.roles(self._tables[0].plan.model)

    def _display(self) -> list[str | pd.DataFrame]:
        counts = self.cohort.summary()
        counts.insert(0, "role", pd.Series(self.roles))
        return [f"Screening of {people(self.cohort.size)}; see .summary()", counts]

    def by_round(self) -> pd.DataFrame:
        """The numbers of people in each ``round``, which counts a person's invitations from 1.

        Returns
        -------
        DataFrame
            With the columns ``invited``, ``tested``, ``detected``, ``interval_cancers`` and
            ``overdiagnosed``. Visits for surveillance are rounds too.
        """
        return paired_estimate(self._tables, round_counts(self._tables[1].outline), None)[None]

    def plot(self, ages: Numbers | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw the rate of diagnosis by age, with and without screening.

        Parameters
        ----------
        ages : sequence of float, optional
            The edges of the bands of age; by default every second year.
        ax : matplotlib axes, optional
            Where to draw.

        Returns
        -------
        matplotlib axes
        """
        outline = self._tables[1].outline
        edges = np.arange(0, 122, 2.0) if ages is None else np.unique(as_times(ages, name="ages"))
        if len(edges) < 2 or np.isinf(edges[-1]):
            raise GemspyError("ages must be two or more finite edges of the bands of age.")
        estimator = incidence_by_age(self._disease, outline, edges)
        totals = paired_estimate(self._tables, estimator, None)[None]
        return plot_incidence(totals, edges, outline.unit, ax)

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
        tables = self._tables
        estimator = screening_measures(tables[1].plan.model, tables[1].outline, from_age, weight)
        return stacked(paired_estimate(tables, estimator, by), by)

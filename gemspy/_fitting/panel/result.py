"""The public result of `fit_panel`."""

from __future__ import annotations

from typing import cast

import pandas as pd

from gemspy._api.histories import Observed
from gemspy._basics.entry import entry_point
from gemspy._fitting.result import Fit


@entry_point
class PanelFit(Fit):
    """The result of `fit_panel`: a `Fit` with two more tables.

    Attributes
    ----------
    rates : DataFrame
        The transition intensity matrix, from × to, in the first period and at covariates of 0.
        Each row sums to 0.
    errors : DataFrame
        The misclassification matrix, true × seen: the probability of seeing each state. Each row
        sums to 1.
    estimates : DataFrame
        By transition: its ``rate``, or with cuts ``rate1``, ``rate2`` and so on, and the log hazard
        ratio of each term. An error, such as ``"ill seen as well"``, has a ``probability``.
    transitions : DataFrame
        Its ``events`` and ``person_time`` are expected values, given the visits.
    follow_up : float
        The time of the last row of the data.

    Examples
    --------
    >>> import gemspy as gp
    >>> cohort = gp.models.illness_death().simulate(300, to=6, seed=1)
    >>> study = cohort.observe(gp.study.visits([1, 2, 3, 4, 5, 6], exact="dead"))
    >>> fitted = gp.fit_panel(study, ["well -> ill", "well -> dead", "ill -> dead"])
    >>> fitted.rates.loc["well"].round(2).tolist()
    [-0.14, 0.1, 0.04]
    """

    rates: pd.DataFrame
    errors: pd.DataFrame
    follow_up: float

    def synthesize(self, n: int | None = None, *, seed: int | None = None) -> Observed:
        """A synthetic panel like the data, simulated at the estimates. It is not anonymous.

        Each person takes the first state, the covariates and the times of the visits from a real
        one. If that one is absorbed, further visits come from somebody who was followed for longer.
        Later states are seen with the fitted errors.

        Parameters
        ----------
        n : int, optional
            The number of people; by default as many as in the data.
        seed : int, optional
            The same seed gives the same people.

        Returns
        -------
        Observed
            `fit_panel` takes it, or its table ``visits``.

        Examples
        --------
        >>> import gemspy as gp
        >>> cohort = gp.models.illness_death().simulate(300, to=6, seed=1)
        >>> study = cohort.observe(gp.study.visits([1, 2, 3, 4, 5, 6], exact="dead"))
        >>> fitted = gp.fit_panel(study, ["well -> ill", "well -> dead", "ill -> dead"])
        >>> synthetic = fitted.synthesize(50, seed=2)
        >>> synthetic.visits["person"].nunique()
        50
        """
        return cast("Observed", super().synthesize(n, seed=seed))

"""The likelihood of a parametric hazard under right censoring and left truncation.

An episode at risk from ``a`` to ``b`` adds ``-(H(b) - H(a))`` to the log-likelihood, and also
``log h(b)`` if it ends in the event. The hazard ``h`` and the cumulative hazard ``H`` are read from
the very law that will be simulated, so a family needs no formulas of its own here.

An episode's contribution depends on only a few arguments of the law. It is differentiated in those
by central differences, for all episodes at once, with an error of the order of the squared step.
The chain rule then gives the derivatives in the coefficients, however many there are.
"""

from collections.abc import Callable

import numpy as np

from gemspy._basics.arrays import Array, Times, Value, spread
from gemspy._basics.checks import GemspyError, warn
from gemspy._basics.fronts import unwrap
from gemspy._basics.inputs import Numbers
from gemspy._fitting.anchor import HazardAnchor, people_with
from gemspy._fitting.episodes import split_at_cuts
from gemspy._fitting.families import FAMILIES, EventSummary, Parametrisation, with_cure
from gemspy._fitting.likelihood import FittedLaw, regression_argument
from gemspy._fitting.newton import LikelihoodDerivatives
from gemspy._fitting.transition_data import TransitionData
from gemspy._laws.piecewise import Piecewise

#: The step of central differences. Near the fourth root of the precision of floats, it balances
#: the errors of truncation and of rounding in a second derivative.
_STEP = 2e-4
#: In a steep law that step changes some hazard by more than this share, and is then shortened.
_LARGEST_CHANGE = 0.01
_SHORTENING = 8
_MAX_SHORTENINGS = 6
#: The families whose hazard is constant, at least between cuts.
_CONSTANT_HAZARDS = ("exponential", "piecewise")


class ParametricLikelihood:
    """The `TransitionLikelihood` of every family but Cox's.

    Its vector ``theta`` has a location for each piece with events (just one, without cuts), then
    the family's other working parameters, and then the coefficients.
    """

    def __init__(self, data: TransitionData, cuts_or_knots: Numbers | None) -> None:
        from scipy import sparse

        self.data = data
        exits = _exit_times(data)
        self._family = family = _parametrisation(data, exits, cuts_or_knots)
        self._law = unwrap(family.law(*family.scales))
        self._basis = np.eye(len(family.scales)) if family.basis is None else family.basis
        #: The positions, among the law's arguments, of those other than the location.
        self._ancillary = [k for k in range(len(family.scales)) if k != family.location]

        self._episodes = episodes = split_at_cuts(data, exits, family.cuts)
        self._events = events = np.flatnonzero(episodes.is_event)
        self._n_locations = len(episodes.estimated_pieces)
        #: A matrix that sums over the episodes of each piece, of shape (locations, episodes).
        self._sum_by_piece = sparse.csr_array(
            (episodes.is_estimated.astype(float), (episodes.piece, np.arange(len(episodes.row))))
        )
        self._background_hazard: Value = 0.0
        self._background_integral: Value = 0.0
        if data.background is not None:
            self._background_hazard = data.background.hazard(
                episodes.row[events], episodes.until[events]
            )
            self._background_integral = data.background.integrated_hazard(
                episodes.row, episodes.since, episodes.until
            )
        self.means = np.average(data.regressors, axis=0, weights=data.spells.weight)
        self._x = (data.regressors - self.means)[episodes.row]

        arguments = list(family.scales)
        self._location_names = [arguments[family.location]]
        if len(family.cuts):
            numbers = range(1, len(family.cuts) + 2)
            self._location_names = [f"{arguments[family.location]}{k}" for k in numbers]
        self.names = [self._location_names[k] for k in episodes.estimated_pieces]
        self.names += [arguments[k] for k in self._ancillary]
        self.ratios = family.ratios
        self._all_enter_late = data.spells.since.min() > 0
        self.dispensable = 0 if family.location_is_cumulative and self._all_enter_late else None
        self.starts = [self._working_start(np.asarray(start)) for start in family.starts]

    def _working_start(self, start: Array) -> Array:
        """A starting point on the link scale as working parameters, in the order of ``theta``."""
        working = np.linalg.solve(self._basis, start)
        if len(self._family.cuts):
            locations = self._episodes.crude_log_rates
        else:
            locations = working[[self._family.location]]
        return np.append(locations, working[self._ancillary])

    def _hazards_near(self, theta: Array) -> Callable[[Array], Array]:
        """A function that evaluates the law at ``theta`` plus a shift of its working parameters.

        The shift has an entry for each argument of the law. The result is one vector: the
        integrated hazard of each episode, and then the hazard at each event.
        """
        family, episodes, events = self._family, self._episodes, self._events
        n_own = len(self.names)
        n_episodes = len(episodes.row)
        location: Value = theta[0] if self._n_locations == 1 else theta[episodes.piece]
        if len(theta) > n_own:
            location = location + self._x @ theta[n_own:]
        ancillary = np.insert(theta[self._n_locations : n_own], family.location, 0)
        # A law is faster if it is told that everybody is at risk from 0.
        since = episodes.since if episodes.since.any() else 0.0

        def hazards(shift: Array) -> Array:
            arguments: list[Value] = list(self._basis @ (ancillary + shift))
            arguments[family.location] = arguments[family.location] + location
            people = people_with(family.scales, arguments, n_episodes, self.data.name)
            try:
                integrated = self._law.integrated_hazard(people, since, episodes.until)
                hazard = self._law.hazard_at(people.take(events), episodes.until[events])
            except GemspyError:  # The arguments are outside the law's domain.
                return np.full(n_episodes + len(events), np.nan)
            return np.append(
                spread(integrated, n_episodes) * episodes.is_estimated, spread(hazard, len(events))
            )

        return hazards

    def _contributions(self, hazards: Array, log_hazards: Array) -> Array:
        """Each episode's weighted term of the log-likelihood, or of one of its derivatives.

        ``hazards`` begins with the episodes' integrated hazards, and ``log_hazards`` has the log
        hazard at each event. For a derivative, pass the derivatives of both.
        """
        contributions = -hazards[: len(self._episodes.row)]
        contributions[self._events] += log_hazards
        return np.asarray(contributions * self._episodes.weight)

    def log_likelihood(self, theta: Array) -> float:
        """The log-likelihood, or NaN where a hazard is negative or overflows."""
        hazards = self._hazards_near(theta)(np.zeros(len(self._basis)))
        at_events = hazards[len(self._episodes.row) :]
        log_hazards = np.log(np.where(at_events < 0, np.nan, at_events) + self._background_hazard)
        background = np.sum(self._background_integral * self._episodes.weight)
        total = float(self._contributions(hazards, log_hazards).sum() - background)
        return total if total < np.inf else np.nan

    def _episode_derivatives(self, theta: Array) -> tuple[list[Array], Callable[[int, int], Array]]:
        """The derivatives of each episode's contribution in the law's working parameters.

        Returns the first derivatives, and a function for the second derivative in parameters ``j``
        and ``k``. Parameter 0 is the location. Differences are taken of the hazard and not of its
        log, for which they would fail where the hazard is all but 0.
        """
        hazards = self._hazards_near(theta)
        at_events = slice(len(self._episodes.row), None)
        centre = hazards(np.zeros(len(self._basis)))
        total_hazard = centre[at_events] + self._background_hazard

        directions = np.eye(len(self._basis))[[self._family.location, *self._ancillary]]
        lengths = np.full(len(directions), _STEP)
        forward = np.array([hazards(_STEP * direction) - centre for direction in directions])
        for j, direction in enumerate(directions):
            for _ in range(_MAX_SHORTENINGS):
                if not np.any(np.abs(forward[j, at_events]) > _LARGEST_CHANGE * total_hazard):
                    break
                lengths[j] /= _SHORTENING
                forward[j] = hazards(lengths[j] * direction) - centre
        steps = lengths[:, None] * directions
        backward = np.array([hazards(-step) - centre for step in steps])
        first = (forward - backward) / (2 * lengths[:, None])
        second_differences = forward + backward
        first_of_log = first[:, at_events] / total_hazard

        def second_derivative(j: int, k: int) -> Array:
            if j == k:
                difference = second_differences[j]
            else:
                both = hazards(steps[j] + steps[k]) + hazards(-steps[j] - steps[k]) - 2 * centre
                difference = (both - second_differences[j] - second_differences[k]) / 2
            second = difference / (lengths[j] * lengths[k])
            second_of_log = second[at_events] / total_hazard - first_of_log[j] * first_of_log[k]
            return self._contributions(second, second_of_log)

        first_derivatives = [
            self._contributions(of_hazards, of_log)
            for of_hazards, of_log in zip(first, first_of_log, strict=True)
        ]
        return first_derivatives, second_derivative

    def derivatives(self, theta: Array) -> LikelihoodDerivatives:
        """The gradient and the observed information of the log-likelihood."""
        first, second_derivative = self._episode_derivatives(theta)
        x = self._x
        ancillary = range(self._n_locations, len(self.names))
        # The pieces' locations and the coefficients act only through the linear predictor.
        linear = np.r_[: self._n_locations, len(self.names) : len(theta)]

        def through_predictor(per_episode: Array) -> Array:
            return np.append(self._sum_by_piece @ per_episode, per_episode @ x)

        gradient = np.zeros(len(theta))
        gradient[linear] = through_predictor(first[0])
        gradient[ancillary] = [per_episode.sum() for per_episode in first[1:]]

        hessian = np.zeros((len(theta), len(theta)))
        curvature = second_derivative(0, 0)
        weighted_x = curvature[:, None] * x
        cross = self._sum_by_piece @ weighted_x
        hessian[np.ix_(linear, linear)] = np.block(
            [[np.diag(self._sum_by_piece @ curvature), cross], [cross.T, x.T @ weighted_x]]
        )
        for j, row in enumerate(ancillary, start=1):
            hessian[row, linear] = hessian[linear, row] = through_predictor(second_derivative(0, j))
            for k, column in enumerate(ancillary[j - 1 :], start=j):
                hessian[row, column] = hessian[column, row] = second_derivative(j, k).sum()
        return LikelihoodDerivatives(gradient=gradient, information=-hessian)

    def row_scores(self, theta: Array) -> Array:
        """Each data row's contribution to the gradient, of shape (rows, parameters)."""
        episodes = self._episodes
        first = self._episode_derivatives(theta)[0]
        n_rows = len(self.data.is_event)
        locations = np.zeros((n_rows, self._n_locations))
        np.add.at(locations, (episodes.row, episodes.piece), first[0])
        ancillary = [np.bincount(episodes.row, per_episode, n_rows) for per_episode in first[1:]]
        coefficients = locations.sum(axis=1)[:, None] * (self.data.regressors - self.means)
        return np.column_stack([locations, *ancillary, coefficients])

    def fitted_law(self, theta: Array) -> FittedLaw:
        """The law that has these parameters, which it gives at covariates of 0."""
        family, data = self._family, self.data
        if len(family.cuts):
            return self._fitted_piecewise_law(theta)
        n_own = len(self.names)
        jacobian = np.eye(len(theta))
        jacobian[:n_own, :n_own] = self._basis[:, [family.location, *self._ancillary]]
        jacobian[family.location, n_own:] = -self.means

        arguments: list[object] = [name + data.suffix for name in family.scales]
        hazard_ratio = None
        if data.cure or family.ratios == "time":
            # The covariates do not simply multiply the hazard, so they enter the law itself.
            name = list(family.scales)[family.location]
            arguments[family.location] = regression_argument(data, name, family.scales[name])
        else:
            hazard_ratio = regression_argument(data, None)
        needs_anchor = self._all_enter_late and not family.log_linear
        return FittedLaw(
            law=family.law(*arguments),
            hazard_ratio=hazard_ratio,
            scales=family.scales,
            values=jacobian @ theta,
            jacobian=jacobian,
            degrees_of_freedom=n_own,
            anchor=self._anchor() if needs_anchor else None,
        )

    def _fitted_piecewise_law(self, theta: Array) -> FittedLaw:
        """The piecewise constant law, with a rate of 0 in each piece that has no events."""
        n_own = len(self.names)
        jacobian = np.eye(len(theta))
        jacobian[:n_own, n_own:] = -self.means
        rates = [name + self.data.suffix for name in self._location_names]
        return FittedLaw(
            law=Piecewise(self._family.cuts, rates),
            hazard_ratio=regression_argument(self.data, None),
            scales=dict.fromkeys(self.names, "log"),
            values=jacobian @ theta,
            jacobian=jacobian,
            degrees_of_freedom=len(rates),
            zero_rates=[name for name in self._location_names if name not in self.names],
        )

    def _anchor(self) -> HazardAnchor:
        """The log integrated hazard at the mean covariates, over the middle of the follow-up.

        The window runs from the lower quartile of the entries to the upper quartile of the exits.
        """
        start = np.quantile(self._episodes.since, 0.25)
        end = np.quantile(self._episodes.until, 0.75)
        return HazardAnchor(
            law=self._law,
            scales=self._family.scales,
            location=self._family.location,
            means=self.means,
            edges=np.linspace(start, end, 4),
            # The log of a Poisson count has a variance of about 1 over the count.
            se_of_third=float(np.sqrt(3 / len(self._events))),
        )


def _exit_times(data: TransitionData) -> Times:
    """When each row ends. An event after a stay of no length is put a little later, if need be.

    Only a constant hazard is sure to be finite and positive at time 0.
    """
    spells = data.spells
    lengths = spells.until - spells.since
    if not lengths.any():
        data.refuse("has no time at risk", "Give the stays their lengths.")
    immediate = data.is_event & data.zero_length
    if data.family in _CONSTANT_HAZARDS or not immediate.any():
        return spells.until
    half = lengths[lengths > 0].min() / 2
    warn(
        f"{immediate.sum():,} of the moves {data.name!r} end a stay of no length, which this "
        f"family cannot give. They count as {half:.3g} long, half the shortest other stay."
    )
    return np.asarray(spells.until + half * immediate)


def _parametrisation(
    data: TransitionData, exits: Times, cuts_or_knots: Numbers | None
) -> Parametrisation:
    """Set up the transition's family, and check that there are enough events to estimate it."""
    weight = data.spells.weight
    events = weight[data.is_event].sum()
    time_at_risk = weight @ (exits - data.spells.since)
    summary = EventSummary(
        data=data,
        event_times=exits[data.is_event],
        log_rate=float(np.log(events / time_at_risk)),
        cuts_or_knots=cuts_or_knots,
    )
    distinct_times = len(np.unique(summary.event_times))
    # The starting values of a family with a shape need some spread in the event times.
    _require_event_times(data, distinct_times, 1 if data.family in _CONSTANT_HAZARDS else 2)
    setup = FAMILIES[data.family]
    if data.cure:
        # Most, but not all, of those without an event are guessed to be cured.
        fraction_guess = np.clip(0.8 * (1 - events / weight.sum()), 0.05, 0.9)
        family = with_cure(setup, summary, fraction_guess)
    else:
        family = setup(summary)
    _require_event_times(data, distinct_times, len(family.scales))
    if data.family == "exponential" and data.is_event.sum() == 1:
        warn(f"The rate of {data.name!r} rests on one event, so its interval is only a guide.")
    return family


def _require_event_times(data: TransitionData, distinct_times: int, n_parameters: int) -> None:
    """Refuse a fit that has fewer distinct event times than parameters."""
    if distinct_times < n_parameters:
        noun = "times" if distinct_times > 1 else "time"
        data.refuse(
            f"has too few events for {n_parameters} parameters: {data.is_event.sum()}, at "
            f"{distinct_times} distinct {noun}",
            'Give that transition family="exponential".',
            {"family": "exponential"},
        )

"""The likelihood of a continuous-time Markov model for panel data, and its gradient.

Between two visits the transition matrix is ``exp(Q t)`` (Kalbfleisch and Lawless 1985). With
misclassification the model is a hidden Markov model, whose likelihood sums over the true states
(Jackson et al. 2003). Both are cited as in the documentation of R's ``msm::msm``.

The scaled forward–backward algorithm gives the likelihood and its analytic gradient. The score of
a log intensity is the expected number of transitions given the data, less the intensity times the
expected time at risk. Steps and chains are as ``chains.py`` defines them.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from gemspy._basics.arrays import Array, Index
from gemspy._fitting.panel.chains import ChainBatch, DistinctChains
from gemspy._fitting.panel.exponential import MatrixExponentials
from gemspy._fitting.panel.structure import PanelStructure, pair_indices
from gemspy._fitting.panel.uniformisation import UniformisedSteps

#: With a greater cumulative hazard than this in one step, rounding would take over.
_MAX_CUMULATIVE_HAZARD = 1e9
#: Uniformisation is the faster method from so many states, and so many steps at each position of
#: the chains, up to this cumulative hazard in a step.
_MANY_STATES = 5
_MANY_STEPS = 30
_MOST_EXPECTED_MOVES = 12


class PanelEvaluation(NamedTuple):
    """The log-likelihood at some parameters, with its scores and expected sufficient statistics."""

    log_likelihood: float
    #: The gradient of each chain's log-likelihood, of shape (parameters, distinct chains).
    scores: Array
    #: The expected number of transitions and the expected time at risk of them, given the data.
    #: Each has the shape (transitions, periods).
    events: Array
    time_at_risk: Array


class _ForwardPass(NamedTuple):
    """The probabilities of the true states given the observations so far: (states, steps)."""

    #: At the start of each step.
    at_start: Array
    #: At its end, before its observation or exact transition is taken into account.
    predicted: Array
    #: At its end, after that.
    filtered: Array
    #: For each step, the likelihood of its observation given the earlier ones.
    likelihood: Array


class _BackwardPass(NamedTuple):
    """The scaled likelihood of what is yet to be observed, by true state: (states, steps)."""

    #: At the end of each step, without and with its own observation.
    after_observation: Array
    before_observation: Array


class _Matrices:
    """Transition matrices of shape (states, states, steps), applied to vectors for some steps."""

    def __init__(self, matrices: Array) -> None:
        self._matrices = matrices

    def forward(self, left: Array, steps: slice) -> Array:
        return np.asarray(np.einsum("in,ijn->jn", left, self._matrices[..., steps]))

    def backward(self, right: Array, steps: slice) -> Array:
        return np.asarray(np.einsum("ijn,jn->in", self._matrices[..., steps], right))


class _Exponentials(_Matrices):
    """The methods of `UniformisedSteps`, from whole matrix exponentials."""

    def __init__(self, source: Index, target: Index, off_diagonal: Array, diagonal: Array) -> None:
        self._source = source
        self._target = target
        states = np.arange(len(diagonal))
        intensity_matrices = np.zeros((len(states), *diagonal.shape))
        intensity_matrices[source, target] = off_diagonal
        intensity_matrices[states, states] = diagonal
        self._exponentials = MatrixExponentials(intensity_matrices)
        super().__init__(self._exponentials.transition_matrices)

    def derivatives(self, left: Array, right: Array) -> tuple[Array, Array]:
        gradient = self._exponentials.gradient(left, right)
        return gradient[self._source, self._target], gradient[self._source, self._source]


_Transitions: TypeAlias = _Matrices | UniformisedSteps


class PanelLikelihood:
    """The log-likelihood of a panel, as a function of one vector of working parameters.

    The vector has each transition's log rates and coefficients in turn, and then the log odds of
    each misclassification against the true state being seen.

    Parameters
    ----------
    structure, chains
        The model and its data.
    n_periods
        The number of periods between cuts, in each of which a transition has its own rate.
    regressor_columns
        For each transition, where its regressors are among those of the chains.

    Attributes
    ----------
    log_rates, coefficients : list of slice
        Where each transition's are in the vector.
    log_odds : slice
        Where those of the misclassifications are.
    size : int
        The length of the vector.
    weight : array
        The weight of each distinct chain.
    """

    def __init__(
        self,
        structure: PanelStructure,
        chains: DistinctChains,
        n_periods: int,
        regressor_columns: Sequence[slice],
    ) -> None:
        self.structure = structure
        self.chains = chains
        self._n_periods = n_periods
        self._regressor_columns = regressor_columns
        self.log_rates: list[slice] = []
        self.coefficients: list[slice] = []
        end = 0
        for columns in regressor_columns:
            end_of_rates = end + n_periods
            self.log_rates.append(slice(end, end_of_rates))
            end = end_of_rates + columns.stop - columns.start
            self.coefficients.append(slice(end_of_rates, end))
        self.size = end + len(structure.misclassifications)
        self.log_odds = slice(end, self.size)
        self.weight = np.concatenate([batch.weight for batch in chains.batches])
        self._source, self._target = pair_indices(structure.moves)
        # Between two rows nobody enters a state of which every entry has a row.
        self._can_go_unseen = ~structure.exact[self._target]
        # These sum over the transitions out of and into each state: (states, transitions).
        self._sum_by_source = np.eye(len(structure.states))[:, self._source]
        self._sum_by_target = np.eye(len(structure.states))[:, self._target]

    def misclassification_matrix(self, theta: Array) -> Array:
        """The probability of each observed state, in a row for each true state."""
        log_odds = np.where(np.eye(len(self.structure.states), dtype=bool), 0.0, -np.inf)
        log_odds[pair_indices(self.structure.misclassifications)] = theta[self.log_odds]
        return np.asarray(special.softmax(log_odds, axis=1))

    def __call__(self, theta: Array) -> PanelEvaluation:
        """Evaluate the log-likelihood. It is minus infinity where it cannot be computed."""
        emission_matrix = self.structure.emission_matrix(self.misclassification_matrix(theta))
        with np.errstate(all="ignore"):
            batches = [self._evaluate(one, theta, emission_matrix) for one in self.chains.batches]
        is_finite = all(np.isfinite(batch.scores.sum()) for batch in batches)
        return PanelEvaluation(
            log_likelihood=sum(batch.log_likelihood for batch in batches) if is_finite else -np.inf,
            scores=np.hstack([batch.scores for batch in batches]),
            events=np.sum([batch.events for batch in batches], axis=0),
            time_at_risk=np.sum([batch.time_at_risk for batch in batches], axis=0),
        )

    def impossible_rows(self) -> Index:
        """In each distinct chain, any first row that has probability 0 whatever the parameters."""
        structure = self.structure
        identity = np.eye(len(structure.states))
        reachable = identity.astype(bool) | structure.adjacency(structure.moves) & ~structure.exact
        for _ in range(len(reachable).bit_length()):  # Each squaring doubles the paths' length.
            reachable = reachable @ reachable
        rows = []
        for batch in self.chains.batches:
            possible = np.where(batch.length > 0, reachable[..., None], identity[..., None])
            rates = np.ones((len(self._source), len(batch.row)))
            emissions = structure.emission_matrix()[:, batch.seen]
            with np.errstate(invalid="ignore"):
                forward = self._forward(batch, _Matrices(possible), rates, emissions)
            rows.append(batch.row[forward.likelihood == 0])
        return np.concatenate(rows)

    def _forward(
        self, batch: ChainBatch, transitions: _Transitions, rates: Array, emissions: Array
    ) -> _ForwardPass:
        """Filter the true state along all chains at once, one position at a time.

        ``rates`` has the shape (transitions, steps). ``emissions`` has the probability of each
        step's observation by true state, of shape (states, steps).
        """
        at_start, predicted, filtered = np.empty((3, *emissions.shape))
        likelihood = np.empty(len(batch.row))
        current = np.eye(len(emissions))[:, batch.first_state]
        for steps in batch.positions:
            current = current[:, : steps.stop - steps.start]  # The shorter chains have ended.
            at_start[:, steps] = current
            current = transitions.forward(current, steps)
            predicted[:, steps] = current
            # An exactly timed entry has a density: the flow into the state at that instant.
            inflow = self._sum_by_target @ (current[self._source] * rates[:, steps])
            current = np.where(batch.exact_entry[steps], inflow, current) * emissions[:, steps]
            likelihood[steps] = current.sum(axis=0)
            current = current / likelihood[steps]
            filtered[:, steps] = current
        return _ForwardPass(at_start, predicted, filtered, likelihood)

    def _backward(
        self, batch: ChainBatch, transitions: _Transitions, rates: Array, emissions: Array
    ) -> _BackwardPass:
        """Go back along all chains. ``emissions`` are divided by the steps' likelihoods."""
        after_observation, before_observation = np.empty((2, *emissions.shape))
        future = np.ones((len(emissions), len(batch.first_state)))
        for steps in reversed(batch.positions):
            chains = slice(steps.stop - steps.start)
            after_observation[:, steps] = future[:, chains]
            current = future[:, chains] * emissions[:, steps]
            outflow = self._sum_by_source @ (current[self._target] * rates[:, steps])
            current = np.where(batch.exact_entry[steps], outflow, current)
            before_observation[:, steps] = current
            future[:, chains] = transitions.backward(current, steps)
        return _BackwardPass(after_observation, before_observation)

    def _rates(self, batch: ChainBatch, theta: Array) -> Array:
        """The intensity of each transition during each step, of shape (transitions, steps)."""
        layout = zip(self.log_rates, self.coefficients, self._regressor_columns, strict=True)
        log_intensities = [
            theta[log_rates][batch.period] + theta[coefficients] @ batch.regressors[columns]
            for log_rates, coefficients, columns in layout
        ]
        return np.asarray(np.exp(log_intensities))

    def _transitions(
        self, batch: ChainBatch, off_diagonal: Array, diagonal: Array
    ) -> UniformisedSteps | _Exponentials:
        """The transition matrices of a batch's steps, by whichever method is faster for it."""
        suits_vectors = (
            len(diagonal) >= _MANY_STATES
            and len(batch.row) >= _MANY_STEPS * len(batch.positions)
            and -diagonal.min() <= _MOST_EXPECTED_MOVES
        )
        method = UniformisedSteps if suits_vectors else _Exponentials
        return method(self._source, self._target, off_diagonal, diagonal)

    def _evaluate(self, batch: ChainBatch, theta: Array, emission_matrix: Array) -> PanelEvaluation:
        """The log-likelihood of one batch of chains, with its scores."""
        source, target = self._source, self._target
        rates = self._rates(batch, theta)
        cumulative_hazards = rates * batch.length
        if not cumulative_hazards.max() < _MAX_CUMULATIVE_HAZARD:
            no_scores = np.full((self.size, len(batch.first_state)), np.nan)
            zeros = np.zeros((len(source), self._n_periods))
            return PanelEvaluation(-np.inf, no_scores, events=zeros, time_at_risk=zeros)
        off_diagonal = cumulative_hazards * self._can_go_unseen[:, None]
        transitions = self._transitions(
            batch, off_diagonal, -self._sum_by_source @ cumulative_hazards
        )

        emissions = emission_matrix[:, batch.seen]
        forward = self._forward(batch, transitions, rates, emissions)
        emissions = emissions / forward.likelihood
        backward = self._backward(batch, transitions, rates, emissions)

        # The expected transitions and time at risk in each step, of shape (transitions, steps).
        by_entry, by_diagonal = transitions.derivatives(
            forward.at_start, backward.before_observation
        )
        events = off_diagonal * by_entry
        on_entering = (backward.after_observation * emissions)[target]
        events += batch.exact_entry * forward.predicted[source] * rates * on_entering
        time_at_risk = by_diagonal * batch.length

        in_period = batch.period == np.arange(self._n_periods)[:, None]
        scores = self._chain_scores(
            batch,
            residuals=events - rates * time_at_risk,
            in_period=in_period,
            smoothed=forward.filtered * backward.after_observation,
            emission_matrix=emission_matrix,
        )
        weight = batch.weight[batch.chain]
        sum_by_period = (in_period * weight).T
        return PanelEvaluation(
            log_likelihood=float(np.log(forward.likelihood) @ weight),
            scores=scores,
            events=events @ sum_by_period,
            time_at_risk=time_at_risk @ sum_by_period,
        )

    def _chain_scores(
        self,
        batch: ChainBatch,
        *,
        residuals: Array,
        in_period: Array,
        smoothed: Array,
        emission_matrix: Array,
    ) -> Array:
        """The gradient of each chain's log-likelihood, of shape (parameters, chains).

        ``residuals`` has the scores of the log intensities, of shape (transitions, steps), and
        ``in_period`` the shape (periods, steps). ``smoothed`` has the probability of each true
        state at the end of each step, given all the data.
        """
        scores = np.empty((self.size, len(batch.row)))
        for move, residual in enumerate(residuals):
            regressors = batch.regressors[self._regressor_columns[move]]
            scores[self.log_rates[move]] = residual * in_period
            scores[self.coefficients[move]] = residual * regressors
        true, seen = pair_indices(self.structure.misclassifications)
        could_occur = smoothed[true] * (batch.seen >= 0)
        did_occur = batch.seen == seen[:, None]
        scores[self.log_odds] = could_occur * (did_occur - emission_matrix[true, seen, None])
        # The first steps, one for each chain, collect the scores of the later ones.
        for steps in batch.positions[1:]:
            scores[:, : steps.stop - steps.start] += scores[:, steps]
        return scores[:, : len(batch.first_state)]

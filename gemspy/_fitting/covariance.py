"""The maximum likelihood estimates of the transitions, with their covariance.

The covariance is the inverse of the observed information. With clusters it is the robust sandwich
estimate, as with ``cluster`` in R's ``survival::coxph``, and has no small-sample correction. The
delta method takes it from the working parameters to the link scale.

The *sources of error* of a fit are its free working parameters, followed by the relative errors of
the blocks of any Cox baseline hazard.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gemspy._basics.arrays import Array, Mask
from gemspy._fitting.joint import JointLikelihood, joint_likelihoods
from gemspy._fitting.likelihood import FittedLaw, TransitionLikelihood
from gemspy._fitting.shared import SharedTerms
from gemspy._fitting.transition_data import TransitionData

#: A dispensable parameter with a greater variance than this is held fixed in parameter draws.
_MAX_DRAWN_VARIANCE = 0.25


@dataclass(frozen=True)
class TransitionEstimate:
    """The fit of one transition."""

    data: TransitionData
    fitted: FittedLaw
    #: Whether its coefficients are logs of ratios of the "hazard" or of the "time".
    ratios: str
    log_likelihood: float
    #: Its number of parameters for the AIC. A shared one is divided among its transitions.
    n_parameters: float


@dataclass(frozen=True)
class CorrelatedEstimates:
    """The fits of some transitions whose estimates may be correlated with each other."""

    transitions: list[TransitionEstimate]
    #: The covariance of the `FittedLaw.values` of all the transitions, end to end.
    covariance: Array
    #: The covariance with which those values are drawn for a simulation.
    draw_covariance: Array
    #: The variance of the log-normal error of each block of the Cox baselines, end to end.
    baseline_log_variances: Array


@dataclass(frozen=True)
class _MaximisedProblem:
    """One joint likelihood's estimates, and what their covariance is made from."""

    transitions: list[TransitionEstimate]
    #: The derivatives of the values on the link scale, of shape (values, sources of error).
    jacobian: Array
    #: Without clusters, the covariance of the sources of error. With clusters, the influence of
    #: each on them, of shape (clusters, sources of error).
    covariance_or_influence: Array
    #: For each source of error: whether draws hold it fixed, and whether it is of a Cox baseline.
    is_held: Mask
    is_baseline: Mask


def estimate(
    likelihoods: list[TransitionLikelihood], shared: SharedTerms, cluster: Array | None
) -> list[CorrelatedEstimates]:
    """Fit all transitions, and return them in groups that are independent of each other.

    ``cluster`` has the number of each person's cluster, or is None for model-based errors. Robust
    errors correlate all transitions, so there is then one group.
    """
    problems = joint_likelihoods(likelihoods, shared)
    if cluster is None:
        return [_estimate_group([problem], None) for problem in problems]
    return [_estimate_group(problems, cluster)]


@np.errstate(all="ignore")
def _estimate_group(problems: list[JointLikelihood], cluster: Array | None) -> CorrelatedEstimates:
    """Maximise some likelihoods, and find their joint covariance. Several need a ``cluster``."""
    from scipy import linalg

    results = [_maximise(problem, cluster) for problem in problems]
    if cluster is None:
        covariance = results[0].covariance_or_influence
    else:
        influence = np.hstack([result.covariance_or_influence for result in results])
        covariance = influence.T @ influence
    draw_covariance, baseline_log_variances = _covariance_of_draws(
        covariance,
        is_held=np.concatenate([result.is_held for result in results]),
        is_baseline=np.concatenate([result.is_baseline for result in results]),
    )
    jacobian = linalg.block_diag(*(result.jacobian for result in results))
    return CorrelatedEstimates(
        transitions=[transition for result in results for transition in result.transitions],
        covariance=jacobian @ covariance @ jacobian.T,
        draw_covariance=jacobian @ draw_covariance @ jacobian.T,
        baseline_log_variances=baseline_log_variances,
    )


def _maximise(problem: JointLikelihood, cluster: Array | None) -> _MaximisedProblem:
    """Maximise one joint likelihood, and work out its sources of error."""
    from scipy import linalg

    optimum = problem.maximum()
    thetas = problem.member_parameters(optimum.values)
    inverse_information = np.linalg.inv(optimum.information)
    problem.centre_where_needed(optimum.values, inverse_information)

    uses = np.bincount(np.concatenate(problem.positions), minlength=problem.size)
    transitions, by_parameters, by_baseline = [], [], []
    for member, theta, positions in zip(problem.members, thetas, problem.positions, strict=True):
        fitted = member.fitted_law(theta)
        basis = problem.basis[positions][:, problem.free]
        by_parameters.append(fitted.jacobian[:, : len(theta)] @ basis)
        by_baseline.append(fitted.jacobian[:, len(theta) :])
        share_of_free = float(np.sum(problem.free[positions] / uses[positions]))
        transitions.append(
            TransitionEstimate(
                data=member.data,
                fitted=fitted,
                ratios=member.ratios,
                log_likelihood=member.log_likelihood(theta),
                n_parameters=fitted.degrees_of_freedom + share_of_free - len(member.names),
            )
        )
    jacobian = np.hstack([np.vstack(by_parameters), linalg.block_diag(*by_baseline)])

    laws = [transition.fitted for transition in transitions]
    if cluster is None:
        baselines = [np.diag(law.baseline_variances) for law in laws]
        covariance_or_influence = linalg.block_diag(inverse_information, *baselines)
    else:
        covariance_or_influence = _influence(problem, thetas, laws, inverse_information, cluster)
    is_dispensable = np.isin(np.flatnonzero(problem.free), problem.dispensable())
    is_vague = np.diag(inverse_information) > _MAX_DRAWN_VARIANCE
    is_baseline = np.arange(jacobian.shape[1]) >= len(inverse_information)
    return _MaximisedProblem(
        transitions=transitions,
        jacobian=jacobian,
        covariance_or_influence=covariance_or_influence,
        is_held=np.append(is_dispensable & is_vague, np.zeros(is_baseline.sum(), bool)),
        is_baseline=is_baseline,
    )


def _influence(
    problem: JointLikelihood,
    thetas: Sequence[Array],
    laws: Sequence[FittedLaw],
    inverse_information: Array,
    cluster: Array,
) -> Array:
    """How far each cluster moves each source of error, to first order: (clusters, sources)."""
    n_clusters = int(cluster.max()) + 1
    scores = np.zeros((n_clusters, problem.size))
    on_baselines = []
    for member, law, theta, positions in zip(
        problem.members, laws, thetas, problem.positions, strict=True
    ):
        row_cluster = cluster[member.data.spells.person]
        for position, row_scores in zip(positions, member.row_scores(theta).T, strict=True):
            scores[:, position] += np.bincount(row_cluster, row_scores, n_clusters)
        if law.baseline_influence is not None:
            # The last clusters may have nobody at risk of this transition.
            absent = n_clusters - 1 - row_cluster.max()
            on_baselines.append(np.pad(law.baseline_influence(row_cluster), ((0, absent), (0, 0))))
    on_parameters = scores @ problem.basis[:, problem.free] @ inverse_information
    return np.hstack([on_parameters, *on_baselines])


def _covariance_of_draws(
    covariance: Array, is_held: Mask, is_baseline: Mask
) -> tuple[Array, Array]:
    """The covariance with which the sources of error are drawn, and its baseline variances.

    It is conditional on the held parameters. A baseline error is drawn as a log-normal factor with
    mean 1, so a relative variance ``v`` becomes the variance ``log(1 + v)`` of its log.
    """
    if is_held.any():
        with_held = covariance[:, is_held]
        conditional = covariance - with_held @ np.linalg.pinv(with_held[is_held]) @ with_held.T
        # Rounding may have left eigenvalues just below 0.
        eigenvalues, eigenvectors = np.linalg.eigh(conditional)
        covariance = eigenvectors * eigenvalues.clip(min=0) @ eigenvectors.T
    variances = np.diag(covariance).clip(min=1e-300)
    sd_ratio = np.where(is_baseline, np.sqrt(np.log1p(variances) / variances), 1)
    return covariance * np.outer(sd_ratio, sd_ratio), np.log1p(variances[is_baseline])

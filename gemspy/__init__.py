"""Simulate, solve and estimate multistate models."""

from gemspy import models, study
from gemspy._analysis.calibration.calibrate import calibrate
from gemspy._analysis.calibration.result import Calibration
from gemspy._analysis.check import Check
from gemspy._analysis.data.read import read_histories
from gemspy._analysis.economics.decision import ComparedOutcomes
from gemspy._analysis.economics.frontier import icer_table
from gemspy._analysis.economics.outcomes import Outcomes
from gemspy._analysis.fitting.fit import fit
from gemspy._analysis.fitting.result import Fit
from gemspy._analysis.observation.observed import Observed
from gemspy._analysis.replicates import Replicates, replicate
from gemspy._analysis.scenarios import Comparison, compare
from gemspy._analysis.screening.compared import ComparedScreening
from gemspy._analysis.screening.strategy import Screened, Screening
from gemspy._analysis.screening.tests import ScreeningTest
from gemspy._analysis.storage.load import load
from gemspy._analysis.summary import Summary, summarize_comparison
from gemspy._core.checks import GemspyError, GemspyWarning
from gemspy._core.curves import CurvesByGroup, PosteriorProbabilities
from gemspy._core.files.read import read_table
from gemspy._core.histories import Histories
from gemspy._core.laws.base import Timing
from gemspy._core.laws.composite import Cure
from gemspy._core.laws.functional import CumulativeHazard, Fixed, Hazard, Sampler
from gemspy._core.laws.lifetable import LifeTable
from gemspy._core.laws.parametric import (
    Exponential,
    Gamma,
    GeneralizedGamma,
    Gompertz,
    LogLogistic,
    LogNormal,
    Weibull,
    WeibullMixture,
)
from gemspy._core.laws.piecewise import Piecewise
from gemspy._core.laws.schedules import At, Every
from gemspy._core.population import Population
from gemspy._core.version import __version__
from gemspy._engine.arrivals import arrivals
from gemspy._engine.cohort import ArtCohort
from gemspy._gems.curves import cumulativeIncidence, transitionProbabilities
from gemspy._gems.matrices import (
    TransitionStructure,
    generateHazardMatrix,
    generateParameterCovarianceMatrix,
    generateParameterMatrix,
)
from gemspy._gems.simulate import simulateCohort
from gemspy._model.discrete import discrete_model, probabilities_to_rates, rates_to_probabilities
from gemspy._model.model import Model
from gemspy._model.rewards import Rewards
from gemspy._model.timers import Event, Transition
from gemspy._model.uncertainty import Dirichlet, Draws, MultivariateNormal
from gemspy._solver.solution import Solution

__all__ = [
    "ArtCohort",
    "At",
    "Calibration",
    "Check",
    "ComparedOutcomes",
    "ComparedScreening",
    "Comparison",
    "CumulativeHazard",
    "Cure",
    "CurvesByGroup",
    "Dirichlet",
    "Draws",
    "Event",
    "Every",
    "Exponential",
    "Fit",
    "Fixed",
    "Gamma",
    "GemspyError",
    "GemspyWarning",
    "GeneralizedGamma",
    "Gompertz",
    "Hazard",
    "Histories",
    "LifeTable",
    "LogLogistic",
    "LogNormal",
    "Model",
    "MultivariateNormal",
    "Observed",
    "Outcomes",
    "Piecewise",
    "Population",
    "PosteriorProbabilities",
    "Replicates",
    "Rewards",
    "Sampler",
    "Screened",
    "Screening",
    "ScreeningTest",
    "Solution",
    "Summary",
    "Timing",
    "Transition",
    "TransitionStructure",
    "Weibull",
    "WeibullMixture",
    "__version__",
    "arrivals",
    "calibrate",
    "compare",
    "cumulativeIncidence",
    "discrete_model",
    "fit",
    "generateHazardMatrix",
    "generateParameterCovarianceMatrix",
    "generateParameterMatrix",
    "icer_table",
    "load",
    "models",
    "probabilities_to_rates",
    "rates_to_probabilities",
    "read_histories",
    "read_table",
    "replicate",
    "simulateCohort",
    "study",
    "summarize_comparison",
    "transitionProbabilities",
]

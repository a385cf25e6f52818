from . import models, study
from ._analysis.calibration.calibrate import calibrate
from ._analysis.calibration.result import Calibration
from ._analysis.check import Check
from ._analysis.data.read import read_histories
from ._analysis.economics.decision import ComparedOutcomes
from ._analysis.economics.frontier import icer_table
from ._analysis.economics.outcomes import Outcomes
from ._analysis.fitting.fit import fit
from ._analysis.fitting.result import Fit
from ._analysis.observation.observed import Observed
from ._analysis.replicates import Replicates, replicate
from ._analysis.scenarios import Comparison, compare
from ._analysis.screening.compared import ComparedScreening
from ._analysis.screening.strategy import Screened, Screening
from ._analysis.screening.tests import ScreeningTest
from ._analysis.storage.load import load
from ._analysis.summary import Summary, summarize_comparison
from ._core.checks import GemspyError, GemspyWarning
from ._core.curves import CurvesByGroup, PosteriorProbabilities
from ._core.files.read import read_table
from ._core.histories import Histories
from ._core.laws.base import Timing
from ._core.laws.composite import Cure
from ._core.laws.functional import CumulativeHazard, Fixed, Hazard, Sampler
from ._core.laws.lifetable import LifeTable
from ._core.laws.parametric import (
    Exponential,
    Gamma,
    GeneralizedGamma,
    Gompertz,
    LogLogistic,
    LogNormal,
    Weibull,
    WeibullMixture,
)
from ._core.laws.piecewise import Piecewise
from ._core.laws.schedules import At, Every
from ._core.population import Population
from ._core.version import __version__
from ._engine.arrivals import arrivals
from ._engine.cohort import ArtCohort
from ._gems.curves import cumulativeIncidence, transitionProbabilities
from ._gems.matrices import (
    TransitionStructure,
    generateHazardMatrix,
    generateParameterCovarianceMatrix,
    generateParameterMatrix,
    possibleTransitions,
)
from ._gems.numbered import auxcounter
from ._gems.simulate import simulateCohort
from ._model.discrete import discrete_model, probabilities_to_rates, rates_to_probabilities
from ._model.model import Model
from ._model.rewards import Rewards
from ._model.timers import Event, Transition
from ._model.uncertainty import Dirichlet, Draws, MultivariateNormal
from ._plots.explore import explore
from ._solver.solution import Solution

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
    "auxcounter",
    "calibrate",
    "compare",
    "cumulativeIncidence",
    "discrete_model",
    "explore",
    "fit",
    "generateHazardMatrix",
    "generateParameterCovarianceMatrix",
    "generateParameterMatrix",
    "icer_table",
    "load",
    "models",
    "possibleTransitions",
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

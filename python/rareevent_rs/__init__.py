"""Rare-event simulation with error bars that can be trusted.

State a problem, and pass it to `estimate`, `exact` or `approximate`.
"""

from . import methods, plot, queues
from ._approximate import Approximation, approximate
from ._check_subsolution import SubsolutionCheck, check_subsolution
from ._core import __version__
from ._errors import NotApplicable, ReliabilityWarning
from ._estimate import estimate
from ._exact import Exact, exact
from ._laws import (
    Bernoulli,
    Binomial,
    Constant,
    Discrete,
    Exponential,
    Gamma,
    Geometric,
    Independent,
    Laplace,
    Law,
    Lognormal,
    Mixture,
    MultivariateNormal,
    Normal,
    Pareto,
    PhaseType,
    Poisson,
    Uniform,
    VectorLaw,
    Weibull,
)
from ._min_cross_entropy import MinCrossEntropy, min_cross_entropy
from ._models import (
    Expression,
    MarkovChain,
    Model,
    Simulator,
    Transition,
    Variable,
    maximum,
    minimum,
    variables,
    where,
)
from ._optimal_path import OptimalPath, optimal_path
from ._problems import (
    Exceedance,
    ExpectedSum,
    Hitting,
    LevelCrossing,
    MeanTime,
    Problem,
    Ruin,
    Stationary,
    SumTail,
    Transient,
)
from ._reports.compare import compare
from ._reports.level import Level, solve_level
from ._reports.study import Study, study
from ._reports.table import Table
from ._run.plan import Plan
from ._run.result import Estimate, Interrupted
from .methods._table import methods_for

__all__ = [
    "Approximation",
    "Bernoulli",
    "Binomial",
    "Constant",
    "Discrete",
    "Estimate",
    "Exact",
    "Exceedance",
    "ExpectedSum",
    "Exponential",
    "Expression",
    "Gamma",
    "Geometric",
    "Hitting",
    "Independent",
    "Interrupted",
    "Laplace",
    "Law",
    "Level",
    "LevelCrossing",
    "Lognormal",
    "MarkovChain",
    "MeanTime",
    "MinCrossEntropy",
    "Mixture",
    "Model",
    "MultivariateNormal",
    "Normal",
    "NotApplicable",
    "OptimalPath",
    "Pareto",
    "PhaseType",
    "Plan",
    "Poisson",
    "Problem",
    "ReliabilityWarning",
    "Ruin",
    "Simulator",
    "Stationary",
    "Study",
    "SubsolutionCheck",
    "SumTail",
    "Table",
    "Transient",
    "Transition",
    "Uniform",
    "Variable",
    "VectorLaw",
    "Weibull",
    "__version__",
    "approximate",
    "check_subsolution",
    "compare",
    "estimate",
    "exact",
    "maximum",
    "methods",
    "methods_for",
    "min_cross_entropy",
    "minimum",
    "optimal_path",
    "plot",
    "queues",
    "solve_level",
    "study",
    "variables",
    "where",
]

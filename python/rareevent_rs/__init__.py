"""Rare-event simulation with error bars that can be trusted.

State a problem, and pass it to `estimate`, `exact` or `approximate`.
"""

from . import methods
from ._approximate import Approximation, approximate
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
from ._problems import Exceedance, LevelCrossing, Problem, Ruin, SumTail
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
    "Exponential",
    "Gamma",
    "Geometric",
    "Independent",
    "Interrupted",
    "Laplace",
    "Law",
    "LevelCrossing",
    "Lognormal",
    "MinCrossEntropy",
    "Mixture",
    "MultivariateNormal",
    "Normal",
    "NotApplicable",
    "Pareto",
    "PhaseType",
    "Plan",
    "Poisson",
    "Problem",
    "ReliabilityWarning",
    "Ruin",
    "SumTail",
    "Uniform",
    "VectorLaw",
    "Weibull",
    "__version__",
    "approximate",
    "estimate",
    "exact",
    "methods",
    "methods_for",
    "min_cross_entropy",
]

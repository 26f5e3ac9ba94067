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
    Laplace,
    Law,
    Mixture,
    Normal,
    PhaseType,
    Poisson,
    Uniform,
)
from ._problems import Problem, SumTail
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
    "Exponential",
    "Gamma",
    "Geometric",
    "Interrupted",
    "Laplace",
    "Law",
    "Mixture",
    "Normal",
    "NotApplicable",
    "PhaseType",
    "Plan",
    "Poisson",
    "Problem",
    "ReliabilityWarning",
    "SumTail",
    "Uniform",
    "__version__",
    "approximate",
    "estimate",
    "exact",
    "methods",
    "methods_for",
]

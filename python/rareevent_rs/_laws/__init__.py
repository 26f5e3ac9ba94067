"""Probability laws. Their cgfs, tails and samplers are the Rust core's."""

from .base import Combination, Constant, Law, Normal, Tilted
from .continuous import Exponential, Gamma, Laplace, Uniform
from .convert import LawLike, as_law
from .counts import Bernoulli, Binomial, Geometric, Poisson
from .discrete import Discrete
from .heavy import Lognormal, Pareto, Weibull
from .mixture import Mixture
from .phase_type import PhaseType
from .vectors import DiscreteRows, Independent, MultivariateNormal, VectorLaw

__all__ = [
    "Bernoulli",
    "Binomial",
    "Combination",
    "Constant",
    "Discrete",
    "DiscreteRows",
    "Exponential",
    "Gamma",
    "Geometric",
    "Independent",
    "Laplace",
    "Law",
    "LawLike",
    "Lognormal",
    "Mixture",
    "MultivariateNormal",
    "Normal",
    "Pareto",
    "PhaseType",
    "Poisson",
    "Tilted",
    "Uniform",
    "VectorLaw",
    "Weibull",
    "as_law",
]

"""Probability laws. Their cgfs, tails and samplers are the Rust core's."""

from .base import Combination, Constant, Law, Normal, Tilted
from .continuous import Exponential, Gamma, Laplace, Uniform
from .convert import LawLike, as_law
from .counts import Bernoulli, Binomial, Geometric, Poisson
from .discrete import Discrete
from .mixture import Mixture
from .phase_type import PhaseType

__all__ = [
    "Bernoulli",
    "Binomial",
    "Combination",
    "Constant",
    "Discrete",
    "Exponential",
    "Gamma",
    "Geometric",
    "Laplace",
    "Law",
    "LawLike",
    "Mixture",
    "Normal",
    "PhaseType",
    "Poisson",
    "Tilted",
    "Uniform",
    "as_law",
]

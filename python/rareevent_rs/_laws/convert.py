"""Accepts scipy.stats distributions and plain data wherever a law is taken.

SciPy's objects are read by their attributes, so that importing this package does not import
scipy.stats.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .. import _checks
from .base import Law, Normal
from .continuous import Exponential, Gamma, Laplace, Uniform
from .counts import Bernoulli, Binomial, Geometric, Poisson
from .discrete import Discrete
from .heavy import Lognormal, Pareto, Weibull
from .mixture import Mixture

LawLike: TypeAlias = object
"""A `Law`, a scipy.stats distribution, or observed data."""

_MOST_INTEGERS = 10**7


class _Family(NamedTuple):
    """A SciPy family with `loc=0` and `scale=1`."""

    class_name: str
    shapes: tuple[str, ...]
    build: Callable[..., Law]


def _integers(low: int, high: int) -> Law:
    low = _checks.integer("low", low, least=-_checks.LARGEST_COUNT)
    high = _checks.integer("high", high, least=low + 1, most=low + _MOST_INTEGERS)
    return Discrete(np.arange(low, high))


def _asymmetric_laplace(kappa: float) -> Law:
    return Exponential(_checks.positive("kappa", kappa)) - Exponential(1 / kappa)


_FAMILIES = {
    "norm": _Family("Normal", (), Normal),
    "expon": _Family("Exponential", (), Exponential),
    "gamma": _Family("Gamma", ("a",), Gamma),
    "erlang": _Family("Erlang", ("a",), Gamma),
    "chi2": _Family("ChiSquared", ("df",), lambda df: Gamma(df / 2, scale=2)),
    "laplace": _Family("Laplace", (), Laplace),
    "laplace_asymmetric": _Family("LaplaceAsymmetric", ("kappa",), _asymmetric_laplace),
    "uniform": _Family("Uniform", (), Uniform),
    "weibull_min": _Family("Weibull", ("c",), Weibull),
    "pareto": _Family("Pareto", ("b",), Pareto),
    "lomax": _Family("Lomax", ("c",), lambda shape: Pareto(shape) - 1),
    "lognorm": _Family("LogNormal", ("s",), lambda sigma: Lognormal(0, sigma)),
    "bernoulli": _Family("Bernoulli", ("p",), Bernoulli),
    "binom": _Family("Binomial", ("n", "p"), Binomial),
    "poisson": _Family("Poisson", ("mu",), Poisson),
    "geom": _Family("Geometric", ("p",), Geometric),
    "randint": _Family("UniformDiscrete", ("low", "high"), _integers),
    "skellam": _Family("Skellam", ("mu1", "mu2"), lambda up, down: Poisson(up) - Poisson(down)),
}


def as_law(name: str, value: Any, *, data: bool = True) -> Law:
    """The argument called `name`, as a scalar law."""
    if isinstance(value, Law):
        return value
    if from_scipy(value):
        try:
            return _convert(value)
        except (TypeError, ValueError) as error:
            raise type(error)(f"{name}: {error}") from None
    if data and (isinstance(value, list | tuple | range) or np.ndim(value) > 0):
        return Discrete(_checks.array(name, value, (1,)))
    raise TypeError(
        f"{name} must be a law, such as rev.Normal(0, 1), rev.Constant(1), rev.Discrete(data) or "
        f"scipy.stats.gamma(2), not {_checks.shown(value)}"
    )


def from_scipy(value: object) -> bool:
    return any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__)


def _convert(value: Any) -> Law:
    if hasattr(value, "dist") and hasattr(value, "kwds"):
        return _frozen(value.dist, value.args, value.kwds)
    if hasattr(value, "cov_object"):
        raise TypeError("a law of one variable is needed here, not of a vector")
    if hasattr(value, "freeze"):
        return _frozen(value, (), {})
    return _class_based(value)


def _frozen(family: Any, args: tuple[Any, ...], kwds: dict[str, Any]) -> Law:
    name = type(family).__name__.removesuffix("_gen")
    if name == "rv_sample":
        known = _Family(name, (), lambda: Discrete(family.xk, family.pk))
    elif name in _FAMILIES and type(family).__module__.startswith("scipy.stats"):
        known = _FAMILIES[name]
    else:
        raise _unsupported(name)
    given = dict(zip((*known.shapes, "loc", "scale"), args, strict=False)) | kwds
    if not given.keys() >= set(known.shapes):
        raise TypeError(f"{name} needs its parameters, as in stats.{name}({known.shapes[0]}=...)")
    law = known.build(*(_checks.real(shape, given[shape]) for shape in known.shapes))
    scale, loc = given.get("scale", 1), given.get("loc", 0)
    return law * _checks.positive("scale", scale) + _checks.real("loc", loc)


def _class_based(value: Any) -> Law:
    def parameter(name: str) -> float:
        # SciPy replaces parameters that are out of range with NaN.
        return _checks.real(f"{name} (is it in range?)", getattr(value, name))

    kind = type(value).__name__
    if kind == "CustomDistribution":
        kind = repr(value).partition("(")[0]
    if kind == "ShiftedScaledDistribution":
        return _class_based(value._dist) * parameter("scale") + parameter("loc")
    if kind == "Mixture":
        return Mixture(value.components, value.weights)
    if kind == "Normal" and hasattr(value, "mu"):
        return Normal(parameter("mu"), parameter("sigma"))
    if kind == "Uniform" and hasattr(value, "a"):
        return Uniform(parameter("a"), parameter("b"))
    for name, family in _FAMILIES.items():
        if kind.removeprefix("Standard") in (family.class_name, name.capitalize()):
            return family.build(*map(parameter, family.shapes))
    raise _unsupported(kind)


def _unsupported(name: str) -> ValueError:
    return ValueError(
        f"the scipy.stats law {name} is not supported. These are: {', '.join(_FAMILIES)}, "
        "and rv_discrete(values=...). Another law can be given as rev.Discrete(values, probs), "
        "rev.PhaseType or rev.Mixture"
    )

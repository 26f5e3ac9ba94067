"""A method's solved parameters, as plain data."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from .._checks import read_only
from .._immutable import Immutable, brief


class Traits(NamedTuple):
    """What theory knows of an estimator before it runs."""

    steps_per_sample: float = 1.0
    """Roughly. It sets the size of a block."""
    log_bound: float = 0.0
    """A rigorous upper bound on the answer."""
    log_weight_bound: float = math.inf
    """A rigorous upper bound on every weight."""
    zero_variance: bool = False
    cautions: tuple[str, ...] = ()
    """Reasons to distrust the error bar, whatever the sample looks like."""
    smallest_block: int = 128
    """The replications that the kernel needs at once in order to run at full speed."""


class Plan(Immutable):
    """What a method solved for. Each of `parameters` is an attribute too, such as `plan.theta`.

    Pass a plan as the `method` of `estimate` to run the same problem again without solving.
    """

    method: str
    _parameters: dict[str, Any]
    _problem: str
    """The fingerprint of the problem that it was made for."""
    _traits: Traits

    def __init__(
        self, method: str, problem: str, parameters: Mapping[str, Any], traits: Traits
    ) -> None:
        plain = {name: _plain(value) for name, value in parameters.items()}
        traits = Traits._make(_plain(traits))
        self._set(method=method, _problem=problem, _parameters=plain, _traits=traits)

    @property
    def parameters(self) -> Mapping[str, Any]:
        return MappingProxyType(self._parameters)

    def _amended(self, parameters: Mapping[str, Any], cautions: tuple[str, ...] = ()) -> "Plan":
        traits = self._traits._replace(cautions=self._traits.cautions + cautions)
        return Plan(self.method, self._problem, {**parameters, **self._parameters}, traits)

    def __getattr__(self, name: str) -> Any:
        parameters = vars(self).get("_parameters", {})
        if name not in parameters:
            raise AttributeError(f"this plan has no {name!r}, but has: {', '.join(parameters)}")
        return parameters[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._parameters]

    def __repr__(self) -> str:
        shown = "".join(f", {name}={brief(value)}" for name, value in self._parameters.items())
        return f"Plan({self.method!r}{shown})"

    def _identity(self) -> object:
        numbers = _as_floats((sorted(self._parameters.items()), self._traits))
        return self.method, self._problem, numbers


def _as_floats(value: Any) -> Any:
    """A trip through another language's JSON may turn 1.0 into 1, and -0.0 into 0."""
    if isinstance(value, list | tuple):
        return [_as_floats(entry) for entry in value]
    return value + 0.0 if isinstance(value, int | float | np.ndarray) else value


def _plain(value: Any) -> Any:
    """Only what JSON can hold and give back unchanged."""
    if isinstance(value, np.ndarray):
        return read_only(value.astype(float))
    if isinstance(value, list | tuple):
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value

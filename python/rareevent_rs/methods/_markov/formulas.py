"""A user's function of the state, as an option of a method and as plain data in a plan."""

from typing import Any

import numpy as np

from ... import _checks, _core
from ..._models import Expression
from ..._problems import MarkovProblem
from ..._problems.markov import listed

_TABLE = "table"


def check_option(name: str, value: object) -> Any:
    if value is None or isinstance(value, Expression):
        return value
    if callable(value):
        raise TypeError(f"{name} must be an expression or an array, not a function")
    return _checks.array(name, value, (1,))


def stored(problem: MarkovProblem, name: str, value: object) -> Any:
    """An array, or a compiled program."""
    return problem.model._recipe(problem.model._check_function(name, value))


def tabled(states: Any, values: Any, *, others_highest: bool = False) -> Any:
    """Values for some states. All others get the least of them, or the highest."""
    finite = values[np.isfinite(values)]
    other = finite.max() if others_highest else finite.min()
    return _TABLE, states, np.where(np.isfinite(values), values, finite.min()), float(other)


def field(recipe: Any) -> _core.Field:
    if isinstance(recipe, np.ndarray):
        return _core.Field.array(recipe)
    if isinstance(recipe[0], str):
        return listed(*recipe[1:])
    return _core.Field.formula(recipe)

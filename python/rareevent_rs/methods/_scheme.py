"""What the run loop needs from a method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from .. import _core
from .._immutable import Immutable, digest
from .._problems import Problem
from .._run.plan import Plan, Traits
from .._run.simulation import Simulation


class Method(Immutable):
    """A method with its options."""

    name: ClassVar[str]

    def __init__(self) -> None:
        self._set()

    def _agrees_with(self, plan: Plan) -> bool:
        """Whether the plan could have come from these options."""
        given = (
            (name, value)
            for name, value in self._fields.items()
            if isinstance(value, str | float | bool)
        )
        return all(
            digest(plan.parameters.get(name, value)) == digest(value) for name, value in given
        )


class Solution(NamedTuple):
    """A plan's contents. Parameters are numbers, strings, tuples and float arrays."""

    parameters: Mapping[str, Any]
    traits: Traits


P = TypeVar("P", bound=Problem)
M = TypeVar("M", bound=Method)


@dataclass(frozen=True)
class Scheme(Generic[P, M]):
    """One method on one kind of problem."""

    method: type[M]
    problem: type[P] | tuple[type[P], ...]
    solve: Callable[[P, M, Simulation], Solution]
    kernel: Callable[[P, Plan], _core.Kernel]
    """Builds the kernel from the problem and the plan alone, so that a stored plan runs again."""
    refusal: Callable[[P], str | None] = lambda problem: None
    """Why the method does not fit a problem of that kind, if it does not."""

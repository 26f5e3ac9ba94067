"""What the run loop and the engines share. A kernel travels as a call that builds it."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from .. import _core
from .tally import Tally


class Observed(NamedTuple):
    """A kernel that learns something on the way, and the function that reports it."""

    kernel: _core.Kernel
    notes: Callable[[], Any]


Recipe = Callable[[], _core.Kernel | Observed]
"""A `functools.partial` of a module's function and plain data."""
Watch = Callable[[int], None]
"""Is told the samples done, many times a second. Whatever it raises ends the run."""


class Course(Protocol):
    """One kernel on one family of streams."""

    def advance(self, samples: int, watch: Watch) -> None: ...

    def tallies(self) -> tuple[Tally, ...]:
        """The complete blocks, the last shorter one, and both together."""

    def notes(self) -> list[Any]: ...


class OutOfTime(Exception):
    """The clock ended the run."""

"""What every problem offers."""

from .._checks import shown
from .._immutable import Immutable


class Problem(Immutable):
    """A quantity to estimate."""

    @property
    def _evident(self) -> float | None:
        """The answer where it takes no computing: 0 for an impossible event, 1 for a sure one."""
        return None


def check_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a problem such as rev.SumTail, not {shown(problem)}")
    return problem

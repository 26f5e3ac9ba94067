"""Asymptotic formulas. They come with no error bar."""

import math
from dataclasses import dataclass

from ._errors import NotApplicable
from ._logs import exp, log, log_complement, scientific
from ._problems import Problem, SumTail, Tail, check_problem


@dataclass(frozen=True, repr=False)
class Approximation:
    """The value of the asymptotic formula called `name`."""

    log_value: float
    name: str

    @property
    def value(self) -> float:
        return exp(self.log_value)

    def __repr__(self) -> str:
        return f"{scientific(self.log_value, 4)} ({self.name} approximation)"


def approximate(problem: Problem) -> Approximation:
    """The classical asymptotic formula for a problem, which improves as the event gets rarer.

    Raises
    ------
    NotApplicable
        If no formula is known for the problem.
    """
    problem = check_problem(problem)
    if problem._evident is not None:
        return Approximation(log(problem._evident), "exact")
    if isinstance(problem, SumTail):
        return Approximation(bahadur_rao(problem._tails[0]), "Bahadur-Rao")
    raise NotApplicable(f"there is no asymptotic formula for a {type(problem).__name__}")


def bahadur_rao(tail: Tail) -> float:
    """Chernoff's bound, times the share of it that the central limit theorem leaves."""
    grid = tail.law._atoms.lattice
    if tail.theta == 0:
        # The event is the likely one, and the formula serves for its complement.
        other = Tail.of(tail.law, tail.n, tail.level - (grid.span if grid else 0.0), -1)
        if other.impossible:
            return 0.0
        return log_complement(bahadur_rao(other)) if other.theta else math.log(0.5)
    spread = math.sqrt(2 * math.pi * tail.n * tail.law._native.cumulants(tail.theta)[2])
    decay = -math.expm1(-tail.theta * grid.span) / grid.span if grid else tail.theta
    if tail.level + tail.slack >= tail.n * tail.law.support[1]:
        # Only the largest jumps will do, and the bound is attained.
        return tail.log_bound
    # The formula diverges near the mean, where the share tends to a half.
    return tail.log_bound - math.log(max(spread * decay, 2.0))

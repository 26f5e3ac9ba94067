"""Asymptotic formulas. They come with no error bar."""

from dataclasses import dataclass

from .._errors import NotApplicable
from .._logs import exp, log, scientific
from .._optimal_path import optimal_path
from .._problems import (
    Crossing,
    Hitting,
    MeanTime,
    Problem,
    Stationary,
    SumTail,
    Transient,
    check_problem,
)
from . import crossing, sums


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
        log_value, name = sums.approximate(problem)
    elif isinstance(problem, Crossing):
        log_value, name = crossing.approximate(problem)
    elif isinstance(problem, Hitting | Transient | Stationary | MeanTime):
        rate = optimal_path(problem).rate
        return Approximation(rate if isinstance(problem, MeanTime) else -rate, "large-deviations")
    else:
        raise NotApplicable(f"there is no asymptotic formula for a {type(problem).__name__}")
    return Approximation(min(float(log_value), 0.0), name)

"""One fixed exponential tilt.

Every jump gets the tilt `theta` whose mean jump just reaches the level, and a path weighs
`exp(n cgf(theta) - theta S_n)`. No weight exceeds Chernoff's bound, and the relative variance
grows like `sqrt(n)`.
"""

from ..._problems import SumTail
from ..._run.plan import Traits
from ..._run.simulation import Simulation
from .._scheme import Method, Scheme, Solution
from .fixed import fixed_tilt_kernel


class Tilt(Method):
    """Draws every jump from one exponential tilt of its law. The plan has `theta`."""

    name = "tilt"


def _solve(problem: SumTail, method: Tilt, simulation: Simulation) -> Solution:
    (tail,) = problem._tails
    traits = Traits(problem.n, tail.log_bound, log_weight_bound=tail.log_bound)
    return Solution({"theta": tail.sign * tail.theta}, traits)


SUM = Scheme(Tilt, SumTail, _solve, lambda problem, plan: fixed_tilt_kernel(problem, plan.theta))

"""Crude Monte Carlo. It needs `1 / (p * rel_error**2)` samples, so it serves only as a check."""

from ..._problems import SumTail
from ..._run.plan import Traits
from ..._run.simulation import Simulation
from .._scheme import Method, Scheme, Solution
from .fixed import fixed_tilt_kernel


class Crude(Method):
    """Simulates the model as it is, and counts hits."""

    name = "crude"


def _solve(problem: SumTail, method: Crude, simulation: Simulation) -> Solution:
    return Solution({}, Traits(problem.n, log_weight_bound=0.0))


SUM = Scheme(Crude, SumTail, _solve, lambda problem, plan: fixed_tilt_kernel(problem, 0.0))

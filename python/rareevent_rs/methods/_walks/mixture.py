"""A mixture of fixed tilts, one for each route to the event.

A path draws one route's tilt, and its weight divides by the density of the whole mixture. That is
right for any union, overlapping or not, and no weight exceeds a route's Chernoff bound over its
share.
"""

from numpy.typing import ArrayLike

from ..._problems import SumTail
from ..._run.plan import Traits
from ..._run.simulation import Simulation
from .._scheme import Method, Scheme, Solution
from . import fixed


class Mixture(Method):
    """Samples from a mixture over the routes to the event. The plan has `tilts` and `weights`.

    Parameters
    ----------
    weights
        The share of each route: by coordinate, and `above` before `below`. By default they follow
        large deviations, with a floor.
    """

    name = "mixture"
    weights: tuple[float, ...] | None

    def __init__(self, *, weights: ArrayLike | None = None) -> None:
        self._set(weights=None if weights is None else fixed.check_shares(weights))


def _solve(problem: SumTail, method: Mixture, simulation: Simulation) -> Solution:
    tails, shares = problem._tails, fixed.route_shares(problem, method.weights)
    traits = Traits(problem.n, fixed.log_union_bound(tails), fixed.log_weight_bound(tails, shares))
    return Solution({"tilts": fixed.route_tilts(problem), "weights": shares.tolist()}, traits)


SUM = Scheme(
    Mixture,
    SumTail,
    _solve,
    lambda problem, plan: fixed.fixed_tilts_kernel(problem, plan.tilts, plan.weights),
    lambda problem: fixed.needs_a_union(problem) or fixed.needs_light_tails(problem),
)

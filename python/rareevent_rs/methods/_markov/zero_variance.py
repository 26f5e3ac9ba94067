"""The zero-variance change of measure, and approximations of it (L'Ecuyer and Tuffin).

If `h(x)` is the probability of hitting the target from `x`, moving to `y` with probability
`p(x, y) h(y) / h(x)` gives every path the weight `h(start)`. Any approximation of `h` is unbiased,
and the better it is, the smaller the variance.

With a horizon, `h` is discounted so that the steered paths arrive in time. The variance is then
small but not zero, as it is for the ratios behind `Stationary` and `MeanTime`.
"""

import math
from typing import Any

import numpy as np

from ... import _core
from ..._checks import Floats
from ..._errors import NotApplicable
from ..._problems import Hitting, MarkovProblem
from ..._problems.markov import SURVEYED_STATES, listed
from ..._run.plan import Plan
from ..._run.simulation import Simulation
from ..._solvers.absorption import Attempt, chance_of, settle
from ..._solvers.graph import FRONTIER, TARGET, Graph
from ..._solvers.potentials import log_potential
from .._scheme import Method, Scheme, Solution
from . import formulas
from .audit import audit
from .excursions import REGENERATIVE, STEERABLE, Excursions, needs_a_climb, needs_states

WORK = 3 * 10**7
_MOST_STATES = 15 * SURVEYED_STATES
_UNSETTLED = (
    "The likeliest paths to the target go beyond the states that were explored, so part of the "
    "answer may be missing. Give an approximation, or use method='cross-entropy' or 'gdpr'."
)


class ZeroVariance(Method):
    """Samples from the chain conditioned on the event, which takes its exact solution."""

    name = "zero-variance"


class ZVA(Method):
    """Zero-variance approximation.

    Parameters
    ----------
    approximation
        The probability of hitting the target from each state, roughly and up to a constant: an
        expression, or an array for a `MarkovChain`. By default it is the sum over the likeliest
        paths to the target.
    """

    name = "zva"
    approximation: Any

    def __init__(self, approximation: Any = None) -> None:
        self._set(approximation=formulas.check_option("approximation", approximation))


def tabled(graph: Graph, logs: Floats) -> dict[str, Any]:
    known = ~np.isnan(logs)
    return {"states": graph.seen[known], "log_probabilities": logs[known]}


def table_policy(states: Floats, logs: Floats) -> _core.Policy:
    return _core.Policy.log_potential(listed(states, logs, math.nan))


def _solve_exactly(
    problem: MarkovProblem, method: ZeroVariance, simulation: Simulation
) -> Solution:
    single = isinstance(problem, Hitting) and not problem._has_horizon
    excursions = Excursions(problem, None) if single else Excursions.of(problem)

    def attempt(graph: Graph) -> Attempt:
        simulation.check_clock()
        graph, row = excursions.cut(graph)
        hits, lost = (chance_of(graph, place).logs[row] for place in (TARGET, FRONTIER))
        return Attempt(hits, 0.0, lost)

    whole = problem._survey
    if whole.reaches(FRONTIER):
        whole, _ = settle(lambda rows: problem._explore(max(rows, SURVEYED_STATES)), attempt)
    graph, row = excursions.cut(whole)
    parameters = tabled(graph, log_potential(graph, row, problem._horizon, work=None))
    traits = excursions.traits(zero_variance=single and not graph.reaches(FRONTIER))
    return Solution({"home": excursions.home, **parameters}, traits)


def likeliest_paths(excursions: Excursions) -> tuple[dict[str, Any], list[str]]:
    """The table of the default approximation, and cautions."""
    problem = excursions.problem
    graph, row = excursions.survey
    for last_try in (False, True):
        logs = log_potential(graph, row, problem._horizon, work=WORK)
        settled = not graph.reaches(FRONTIER) or _is_settled(graph, row, logs, problem)
        if settled or last_try:
            break
        graph, row = excursions.cut(problem._explore(_MOST_STATES))
    if not graph.reaches(TARGET):
        raise NotApplicable(
            f"the target is not among the {graph.size:,} likeliest states, so there is no default "
            "approximation. Give one, or use method='cross-entropy' or 'gdpr'"
        )
    return tabled(graph, logs), [] if settled else [_UNSETTLED]


def _is_settled(graph: Graph, row: int, logs: Floats, problem: MarkovProblem) -> bool:
    """Whether half of the states would have given the same answer."""
    if row >= graph.size // 2 or not graph.first(graph.size // 2).reaches(TARGET):
        return False
    half = log_potential(graph.first(graph.size // 2), row, problem._horizon, work=WORK // 2)
    return bool(abs(half[graph.origins[row]] - logs[graph.origins[row]]) < 0.02)


def _policy(problem: MarkovProblem, parameters: Any) -> _core.Policy:
    if "approximation" in parameters:
        return _core.Policy.approximation(formulas.field(parameters["approximation"]))
    return table_policy(parameters["states"], parameters["log_probabilities"])


def _solve(problem: MarkovProblem, method: ZVA, simulation: Simulation) -> Solution:
    excursions = Excursions.of(problem)
    if method.approximation is None:
        parameters, cautions = likeliest_paths(excursions)
    else:
        stored = formulas.stored(problem, "approximation", method.approximation)
        parameters, cautions = {"approximation": stored}, []
    findings, more = audit(excursions, _policy(problem, parameters))
    return Solution(
        {"home": excursions.home, **parameters, **findings}, excursions.traits(*cautions, *more)
    )


def _kernel(problem: MarkovProblem, plan: Plan) -> _core.Kernel:
    return Excursions.planned(problem, plan).sampling_kernel(_policy(problem, plan.parameters))


EXACT = Scheme(ZeroVariance, REGENERATIVE, _solve_exactly, _kernel, needs_states)
APPROXIMATE = Scheme(ZVA, STEERABLE, _solve, _kernel, needs_a_climb)

"""Hitting probabilities on a graph, and how far a chain must be explored to get them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks import Floats
from .._errors import NotApplicable
from .._logs import exp
from .graph import FRONTIER, MOST_MOVES, TABOO, TARGET, Graph
from .linear_systems import Solution, logarithm, solve

MOST_STATES = 1_000_000
_STAGES = (2_000, 8_000, 32_000, 128_000)
_ACCURATE = 1e-9
# Past the last stage, more digits would cost a minute.
_GOOD_ENOUGH = 1e-5
_ACCEPTABLE = 1e-3


class Attempt(NamedTuple):
    """An answer from a part of the state space."""

    log_value: float
    rel_error: float
    """Numerical error, without that of the truncation."""
    log_doubt: float
    """The most that the rest of the space could add, or a stand-in for that."""

    @property
    def doubt(self) -> float:
        return exp(self.log_doubt - self.log_value) if self.log_doubt > -math.inf else 0.0


def leaks(graph: Graph) -> Floats:
    return np.where(graph.outflows == 0, 1.0, graph.into(TARGET, TABOO, FRONTIER))


def collect(graph: Graph, rewards: Floats) -> Solution:
    """From each row, the mean sum of the rows' rewards until the chain leaves them."""
    return solve(graph.matrix(), leaks(graph), logarithm(rewards))


def chance_of(graph: Graph, place: int) -> Solution:
    return collect(graph, graph.into(place))


def settle(
    explore: Callable[[int], Graph],
    attempt: Callable[[Graph], Attempt],
    has_target: Callable[[Graph], bool] = lambda graph: graph.reaches(TARGET),
) -> tuple[Graph, Attempt]:
    """Explores until the rest of the space provably adds nothing, or the limit is reached.

    At the limit, the change from a quarter of the states to all of them stands in for the error.
    """
    whole = found = None
    for rows in _STAGES:
        # A wide graph costs more to solve than to explore, so first see whether it ends.
        if rows > _STAGES[1] and whole is None:
            whole = explore(MOST_STATES)
            if not whole.reaches(FRONTIER):
                return whole, attempt(whole)
        graph = explore(rows)
        if graph.reaches(FRONTIER) and not has_target(graph):
            continue
        if (found := attempt(graph)).doubt < (_ACCURATE if rows < _STAGES[-1] else _GOOD_ENOUGH):
            return graph, found._replace(rel_error=found.rel_error + found.doubt)
    if whole and has_target(quarter := whole.first(whole.size // 4)):
        before = attempt(quarter)
        # The last solve costs more than all the others, so it is not spent on a hopeless answer.
        still_doubles = found is not None and before.doubt > 1 and _change(found, before) > 0.5
        if not still_doubles:
            found = attempt(whole)
            if (error := min(_change(before, found), found.doubt)) < _ACCEPTABLE:
                return whole, found._replace(rel_error=found.rel_error + error)
    raise NotApplicable(
        f"the answer does not settle within the limit of {MOST_STATES:,} states or {MOST_MOVES:,} "
        "moves. The chain may drift away for ever; if it does not, use estimate"
    )


def _change(earlier: Attempt, later: Attempt) -> float:
    if earlier.log_value == -math.inf:
        return 1.0
    return abs(float(np.expm1(earlier.log_value - later.log_value)))


def hitting_attempt(graph: Graph) -> Attempt:
    logs, error = chance_of(graph, TARGET)
    return Attempt(logs[0], error, log_chance_of_frontier(graph))


def log_chance_of_frontier(graph: Graph) -> float:
    return float(chance_of(graph, FRONTIER).logs[0]) if graph.reaches(FRONTIER) else -math.inf

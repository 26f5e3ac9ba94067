"""Markov models, by solving on the reachable states."""

import math

import numpy as np

from .._errors import NotApplicable
from .._logs import log_complement
from .._problems import ExpectedSum, Hitting, MarkovProblem, MeanTime, Stationary, Transient
from .._solvers.absorption import (
    Attempt,
    chance_of,
    collect,
    hitting_attempt,
    log_chance_of_frontier,
    settle,
)
from .._solvers.graph import FRONTIER, TABOO, TARGET, Graph
from . import closed_forms, horizons
from .result import Exact

# A path that leaves the explored states is taken to collect at most this many times what one that
# stays does. Unlike a probability, a sum has no bound that the graph could give.
_LOG_MARGIN = math.log(1e3)


def solve(problem: MarkovProblem) -> Exact:
    if not problem._is_countable:
        raise NotApplicable("exact cannot list the states of a Simulator; use estimate")
    if isinstance(problem, Hitting | Transient) and problem._has_horizon:
        found = horizons.solve(problem)
    elif known := closed_forms.solve(problem):
        return known
    elif isinstance(problem, Stationary):
        _, found = settle(
            problem._explore_cycles,
            lambda graph: _stationary(problem, graph),
            lambda graph: bool(problem._target.at(len(problem._start), graph.states.ravel()).any()),
        )
    elif isinstance(problem, ExpectedSum):
        _, found = settle(problem._explore, lambda graph: _expected_sum(problem, graph))
    else:
        _, found = settle(
            problem._explore, _mean_time if isinstance(problem, MeanTime) else hitting_attempt
        )
    is_probability = not isinstance(problem, MeanTime | ExpectedSum)
    return Exact(min(found.log_value, 0.0) if is_probability else found.log_value, found.rel_error)


def _stationary(problem: Stationary, graph: Graph) -> Attempt:
    inside = problem._target.at(len(problem._start), graph.states.ravel())
    (part, first), (whole, second) = (collect(graph, x / graph.outflows) for x in (inside, 1.0))
    doubt = log_chance_of_frontier(graph) + _LOG_MARGIN
    # A cycle that is lost beyond the frontier may never end.
    if doubt > _LOG_MARGIN + math.log(1e-6):
        return Attempt(-math.inf, 0.0, 0.0)
    return Attempt(part[0] - whole[0], first + second, doubt)


def _mean_time(graph: Graph) -> Attempt:
    """Through returns to the busiest state, which keeps the systems well conditioned."""
    if not graph.can_reach(TARGET, FRONTIER).all():
        return Attempt(math.inf, 0.0, -math.inf)
    home, cut = graph.busiest, graph.with_taboo(graph.busiest)
    (times, first), (hits, second) = collect(cut, 1 / cut.outflows), chance_of(cut, TARGET)
    log_value, error = times[home] - hits[home], first + second
    if home:
        returns, third = chance_of(cut, TABOO)
        log_value, error = np.logaddexp(times[0], returns[0] + log_value), 2 * error + third
    lost = chance_of(cut, FRONTIER).logs
    log_share_lost = np.logaddexp(lost[0], lost[home] - hits[home])
    if not log_share_lost < log_complement(-1e-3):
        return Attempt(-math.inf, 0.0, 0.0)
    return Attempt(log_value, error, log_value + log_share_lost + _LOG_MARGIN)


def _expected_sum(problem: ExpectedSum, graph: Graph) -> Attempt:
    rewards = problem._rewards(graph)
    on_arrival = graph.into(TARGET, values=graph.chances * rewards[graph.ends])
    logs, error = collect(graph, rewards[graph.origins] + on_arrival)
    largest = math.log(max(rewards.max(), 1.0))
    return Attempt(logs[0], error, log_chance_of_frontier(graph) + largest + _LOG_MARGIN)

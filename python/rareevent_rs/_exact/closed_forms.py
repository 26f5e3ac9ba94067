"""Gambler's ruin and the product form, for models whose structure allows them at any size."""

import math

import numpy as np
from scipy import signal

from .._logs import log_complement
from .._models import Model
from .._models.conditions import Threshold, thresholds
from .._models.faces import face_table
from .._problems import Hitting, MarkovProblem, Stationary
from .._solvers.networks import Network, jackson_network
from .result import ZERO, Exact, add, rounding

_MOST_WORK = 10**8


def solve(problem: MarkovProblem) -> Exact | None:
    network, model = jackson_network(problem.model), problem.model
    if not (network and isinstance(model, Model) and isinstance(problem, Hitting | Stationary)):
        return None
    sets = thresholds(model, problem.target)
    if not sets or min(problem._start) < 0 or any(x.normal.min() < 0 for x in sets):
        return None
    if isinstance(problem, Stationary):
        return _product_form(network, sets)
    at_zero = problem.before is not None and face_table(model._recipe(problem.before)) == (
        [0],
        [1, 0],
    )
    if len(model.variables) > 1 or not (at_zero or problem.before is None):
        return None
    if problem.before is None:
        return Exact(0.0, 0.0)
    level = min(math.ceil(x.level / x.normal[0]) for x in sets)
    return _gamblers_ruin(network, max(problem._start[0], 1), level)


def _gamblers_ruin(queue: Network, start: int, level: int) -> Exact | None:
    slope = math.log(queue.services[0] / queue.arrivals[0])
    if slope == 0:
        return Exact(math.log(start / level), rounding())
    first, second = (max(slope * x, 0) + log_complement(-abs(slope * x)) for x in (start, level))
    return Exact(first - second, rounding(first, second, level))


def _product_form(network: Network, sets: list[Threshold]) -> Exact | None:
    """The queues are independent and geometric, so sets that share no queue are independent."""
    normals = np.array([x.normal for x in sets])
    work = max(x.level for x in sets) * np.count_nonzero(normals)
    if (np.count_nonzero(normals, axis=0) > 1).any() or (normals % 1).any():
        return None
    if work * normals.max() > _MOST_WORK and np.count_nonzero(normals, axis=1).max() > 1:
        return None
    firsts, log_none = [], 0.0
    for normal, level in sets:
        used = (normal > 0) & (network.loads > 0)
        tail = _weighted_sum_tail(network.loads[used], normal[used].astype(int), int(level))
        firsts.append(Exact(tail.log_value + log_none, tail.rel_error))
        log_none += log_complement(min(tail.log_value, 0.0))
    return add(firsts)


def _weighted_sum_tail(loads: np.ndarray, weights: np.ndarray, level: int) -> Exact:
    if level <= 0 or not len(loads):
        return Exact(0.0, 0.0) if level <= 0 else ZERO
    if len(loads) == 1:
        log_value = -(-level // int(weights[0])) * math.log(loads[0])
        return Exact(log_value, rounding(log_value, level))
    # T(k) = P(sum >= k) exp(decay k) obeys a recursion with positive terms as each queue is added.
    decay = float(np.min(-np.log(loads) / weights))
    reach = int(weights.max())
    before = np.exp(decay * np.arange(1 - reach, 1))
    tails = np.zeros(level)
    for load, weight in zip(loads, weights, strict=True):
        feedback = load * math.exp(decay * weight)
        inputs = (1 - load) * tails
        inputs[:weight] += feedback * before[reach - weight :][:level]
        tails = signal.lfilter([1.0], [1.0, *[0.0] * (weight - 1), -feedback], inputs)
    log_value = math.log(tails[-1]) - decay * level
    return Exact(log_value, rounding(log_value, level * len(loads)))

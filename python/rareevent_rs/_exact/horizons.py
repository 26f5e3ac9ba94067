"""Probabilities at or by a horizon, by carrying the law of the state forward.

A horizon in time is made one in steps by uniformisation, whose Poisson sum is cut only once its
rest is small beside the answer. Where that takes too many steps and the chain is small, the matrix
is squared instead. Both add and multiply positive numbers only.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse, special

from .. import _core
from .._checks import Floats
from .._errors import NotApplicable
from .._problems import Hitting, Transient
from .._problems.markov import NOWHERE
from .._solvers.absorption import Attempt, settle
from .._solvers.graph import FRONTIER, TARGET, Graph
from .._solvers.linear_systems import logarithm, plain

_MOST_WORK = 3 * 10**10
_MOST_STEPS = 2 * 10**7
_MOST_DENSE = 1500
_UNDERFLOW = math.log(1e-270)
_HIT, _LOST = 1, 2


def solve(problem: Hitting | Transient) -> Attempt:
    if isinstance(problem, Hitting):
        return settle(
            problem._explore, lambda graph: _attempt(problem, graph, np.zeros(graph.size))
        )[1]
    setting = _core.Setting(problem.model._native, NOWHERE, NOWHERE)

    def inside(graph: Graph) -> Floats:
        return problem._target.at(len(problem._start), graph.states.ravel())

    return settle(
        lambda rows: Graph.explore(setting, problem._start, rows),
        lambda graph: _attempt(problem, graph, inside(graph)),
        lambda graph: bool(inside(graph).any()),
    )[1]


def _attempt(problem: Hitting | Transient, graph: Graph, inside: Floats) -> Attempt:
    pace = max(float(graph.outflows.max()), 1e-300)
    chances = graph.chances if problem.time is None else graph.rates / pace
    stays = 1.0 * (graph.outflows == 0) if problem.time is None else 1 - graph.outflows / pace
    # Two more states hold what has hit the target and what has left the graph.
    exits = np.column_stack([graph.into(x, values=chances) for x in (TARGET, FRONTIER)])
    moving = graph.matrix(chances) + sparse.diags_array(stays)
    matrix = sparse.block_array([[moving, exits], [None, sparse.eye_array(2)]], format="csr")
    sets = np.append(inside * _HIT, [_HIT, _LOST]).astype(np.uint8)
    ticks = problem.steps if problem.time is None else pace * problem.time
    assert ticks is not None
    cost = ticks * (matrix.nnz + 50)
    if (
        len(sets) <= _MOST_DENSE
        and len(sets) ** 3 * math.log2(ticks + 2) / 10 < cost
        and ticks > 1e5
    ):
        logs = _by_squaring(matrix.toarray(), sets, ticks, timed=problem.time is not None)
        if logs[0] > _UNDERFLOW:
            return Attempt(logs[0], 4e-16 * (ticks + 100) * math.sqrt(len(sets)), logs[1])
    for wide in (False, True):
        logs, steps = _by_steps(matrix, sets, ticks, problem.time is not None, wide)
        if logs[0] > _UNDERFLOW or logs[1] > _UNDERFLOW:
            break
    return Attempt(
        logs[0], 1e-15 * (100 + steps * math.log(steps + 2) + abs(max(logs[0], -1e9))), logs[1]
    )


def _by_steps(matrix: Any, sets: Any, ticks: float, timed: bool, wide: bool) -> tuple[Floats, int]:
    steps = int(ticks + 10 * math.sqrt(ticks) + 40) if timed else int(ticks)
    while True:
        if steps > _MOST_STEPS or steps * matrix.nnz > _MOST_WORK:
            raise NotApplicable(
                f"exact would need {steps:.3g} steps on {len(sets):,} states for this horizon, "
                "which is past its limit; use estimate"
            )
        logs = _core.propagate(plain(matrix), sets, steps, wide).reshape(-1, 2)
        if not timed:
            return logs[-1], steps
        counts = np.arange(steps + 1)
        weights = counts * math.log(ticks) - ticks - special.gammaln(counts + 1)
        totals = np.asarray(special.logsumexp(logs + weights[:, None], axis=0))
        rest = weights[-1] + math.log(ticks / (steps - ticks))
        floor = -math.inf if wide and totals[1] == -math.inf else _UNDERFLOW
        unreachable = totals[0] == -math.inf and steps > len(sets)
        if rest < max(totals[0], floor if not wide else totals[1]) - 35 or unreachable:
            return totals, steps
        steps *= 2


def _by_squaring(matrix: Floats, sets: Any, ticks: float, *, timed: bool) -> Floats:
    if timed:
        doublings = math.ceil(math.log2(ticks))
        share, term, total = ticks / 2**doublings, np.eye(len(sets)), np.eye(len(sets))
        for count in range(1, 40):
            term = term @ matrix * (share / count)
            total += term
        matrix, ticks = total * math.exp(-share), 2**doublings
    masses = np.linalg.matrix_power(matrix, int(ticks))[0]
    return logarithm(np.array([masses[sets == kind].sum() for kind in (_HIT, _LOST)]))

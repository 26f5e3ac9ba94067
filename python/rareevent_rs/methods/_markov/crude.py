"""Crude Monte Carlo for Markov models."""

import math

from ... import _core
from ..._problems import ExpectedSum, Hitting, MarkovProblem, Transient
from ..._problems.markov import NOWHERE
from ..._run.plan import Plan, Traits
from ..._run.simulation import Simulation
from .._scheme import Scheme, Solution
from .._walks.crude import Crude
from .excursions import Excursions, needs_states


def _solve(problem: MarkovProblem, method: Crude, simulation: Simulation) -> Solution:
    if isinstance(problem, Hitting | Transient):
        return Solution({}, Traits(problem.steps or 30, log_weight_bound=0.0))
    if isinstance(problem, ExpectedSum):
        return Solution({}, Traits(30, log_bound=math.inf))
    excursions = Excursions.of(problem)
    return Solution({"home": excursions.home}, excursions.traits())


def _kernel(problem: MarkovProblem, plan: Plan) -> _core.Kernel:
    if isinstance(problem, Hitting):
        ends, reward = Excursions(problem, None).ends, problem._target
    elif isinstance(problem, Transient):
        ends, reward = (NOWHERE, NOWHERE), problem._target
    elif isinstance(problem, ExpectedSum):
        ends, reward = problem._ends, problem._reward
    else:
        return Excursions.planned(problem, plan).sampling_kernel(_core.Policy.original())
    setting = _core.Setting(problem.model._native, *ends, reward=reward)
    return _core.plain_paths(
        setting, problem._start, problem._horizon, isinstance(problem, ExpectedSum)
    )


PATHS = Scheme(Crude, MarkovProblem, _solve, _kernel, needs_states)

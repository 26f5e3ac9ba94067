"""What all methods for Markov models share.

A change of measure that is right for one climb to the target is ruinous over many returns to the
likely states. So a path is cut at its returns to a home state. Only the excursions from there are
steered or split, and the stretches in between are simulated as they are.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ... import _core
from ..._models import Model, State
from ..._models.conditions import nearness
from ..._problems import Hitting, MarkovProblem, MeanTime, Stationary, Transient
from ..._problems.markov import listed
from ..._run.plan import Plan, Traits
from ..._solvers.graph import TARGET, Graph
from ..._solvers.potentials import log_potential
from . import formulas

REGENERATIVE = (Hitting, Stationary, MeanTime)
STEERABLE = (*REGENERATIVE, Transient)
# With fewer visits than this to any one state, a path is a single excursion anyway.
_MANY_VISITS = 8


@dataclass(frozen=True)
class Excursions:
    problem: MarkovProblem
    home: State | None

    @classmethod
    def of(cls, problem: MarkovProblem) -> "Excursions":
        if isinstance(problem, Stationary):
            return cls(problem, problem._start)
        graph = problem._survey
        home = tuple(graph.states[graph.busiest].tolist())
        return cls(problem, home if isinstance(problem, MeanTime) or _lingers(graph) else None)

    @classmethod
    def planned(cls, problem: MarkovProblem, plan: Plan) -> "Excursions":
        return cls(problem, plan.home and tuple(map(int, plan.home)))

    @property
    def origin(self) -> State:
        return self.home or self.problem._start

    @cached_property
    def ends(self) -> tuple[_core.Field, _core.Field]:
        """The problem's own target and taboo set, the latter with the states that are hopeless."""
        target, taboo = self.problem._ends
        return target, taboo.union(self.problem._traps) if isinstance(
            self.problem, Hitting
        ) else taboo

    def setting(self, **options: Any) -> _core.Setting:
        target, taboo = self.ends
        taboo = taboo.union(listed(self.home, [1], 0.0)) if self.home else taboo
        return _core.Setting(self.problem.model._native, target, taboo, **options)

    def cut(self, graph: Graph) -> tuple[Graph, int]:
        """A graph of the problem, cut at the home, and the row from which excursions start."""
        row = graph.row_of(self.origin)
        return graph.with_taboo(row) if self.home else graph, row

    @cached_property
    def survey(self) -> tuple[Graph, int]:
        return self.cut(self.problem._survey)

    def nearness(self) -> Any:
        """A stored score that rises to the target: from its formula, or else from the graph."""
        problem, model = self.problem, self.problem.model
        if isinstance(model, Model):
            score = nearness(problem._fields["target"], problem._at_start)
            return model._recipe(score)
        graph, row = self.cut(problem._explore(10**6))
        logs = log_potential(graph, row, (None, None), work=0)
        return formulas.tabled(graph.seen, np.nan_to_num(logs, nan=-1e9, neginf=-1e9))

    def traits(self, *cautions: str, zero_variance: bool = False) -> Traits:
        graph, row = self.survey
        steps = 10 * min(float(graph.steps_to(TARGET)[row]), 100)
        bound = math.inf if isinstance(self.problem, MeanTime) else 0.0
        return Traits(steps, bound, zero_variance=zero_variance, cautions=cautions)

    def kernel(self, climber: _core.Climber) -> _core.Kernel:
        problem = self.problem
        plain = _core.Setting(problem.model._native, *self.ends)
        return climber.kernel(
            type(problem).__name__, plain, problem._start, self.home, problem._horizon
        )

    def sampling_kernel(self, policy: _core.Policy) -> _core.Kernel:
        problem, setting = self.problem, self.setting(policy=policy)
        if isinstance(problem, Transient):
            return _core.last_exit(setting, problem._start, self.home, problem._horizon)
        timed = isinstance(problem, Stationary)
        return self.kernel(_core.Climber.importance_sampler(setting, timed))


def needs_states(problem: MarkovProblem) -> str | None:
    return None if problem._is_countable else "it changes transition rates, which a Simulator lacks"


def needs_a_climb(problem: MarkovProblem) -> str | None:
    if isinstance(problem, Transient) and problem._at_start(problem.target):
        return "it steers towards the target, and the start is in it"
    return needs_states(problem)


def _lingers(graph: Graph) -> bool:
    """Whether paths keep coming back to the likely states, rather than ending."""
    return bool(graph.occupation[graph.busiest] > _MANY_VISITS)

"""Where particles live, end and collect, for each kind of problem and of process."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import _core
from ..._models import Expression, Simulator, State
from ..._models.expression import as_expression
from ..._problems import ExpectedSum, Hitting, MarkovProblem, MeanTime, Stationary, Transient
from ..._problems.markov import NOWHERE
from ..._run.plan import Plan, Traits
from .._markov import formulas
from .._markov.excursions import Excursions

AT_THE_END, EACH_VISIT, OVER_TIME = range(3)
_NEVER = as_expression("never", False)


@dataclass(frozen=True)
class Ground:
    problem: MarkovProblem
    home: State | None

    @classmethod
    def of(cls, problem: MarkovProblem) -> "Ground":
        cut = isinstance(problem, Hitting | Stationary | MeanTime) and problem._is_countable
        return cls(problem, Excursions.of(problem).home if cut else None)

    @classmethod
    def planned(cls, problem: MarkovProblem, plan: Plan) -> "Ground":
        return cls(problem, Excursions.planned(problem, plan).home)

    @property
    def for_pilot(self) -> "Ground":
        """The ground on which the chance of getting to each level is measured."""
        problem = self.problem
        if not isinstance(problem, Transient):
            return self
        return Ground.of(
            Hitting(
                problem.model, problem.start, problem.target, steps=problem.steps, time=problem.time
            )
        )

    @property
    def origin(self) -> tuple[Any, ...]:
        return self.home or self.problem._start

    @property
    def harvest(self) -> int:
        return {Stationary: OVER_TIME, ExpectedSum: EACH_VISIT}.get(type(self.problem), AT_THE_END)

    def world(self, score: Any) -> "_core.World":
        """`score` is as `formulas.stored` gives it."""
        problem, model = self.problem, self.problem.model
        if isinstance(model, Simulator):
            return model._world(*map(model._recipe, self._formulas()), score)
        reward = problem._reward if isinstance(problem, ExpectedSum) else problem._target
        options: dict[str, Any] = {"reward": reward, "score": formulas.field(score)}
        if isinstance(problem, Hitting | MeanTime):
            return Excursions(problem, self.home).setting(**options)
        target, taboo = problem._ends
        return _core.Setting(
            model._native, target if isinstance(problem, ExpectedSum) else NOWHERE, taboo, **options
        )

    def from_origin(
        self, splitting: _core.Splitting, divisor: _core.Climber | None = None
    ) -> _core.Kernel:
        origin = (
            self.origin
            if self.problem._is_countable
            else np.array(self.origin).view(np.int64).tolist()
        )
        return splitting.repeated(origin, self.problem._horizon, divisor)

    def kernel(self, splitting: _core.Splitting) -> _core.Kernel:
        problem, model = self.problem, self.problem.model
        if not isinstance(model, Simulator):
            if isinstance(problem, Transient | ExpectedSum):
                return self.from_origin(splitting)
            return Excursions(problem, self.home).kernel(splitting.climber)
        if not isinstance(problem, Stationary | MeanTime):
            return self.from_origin(splitting)
        timed = (*self._formulas()[:2], ~_NEVER, _NEVER)
        cycles = _core.Splitting.dpr(
            model._world(*map(model._recipe, timed)), OVER_TIME, [], [0.0], False
        )
        above, below = (
            (splitting, cycles) if isinstance(problem, Stationary) else (cycles, splitting)
        )
        return self.from_origin(above, below.climber)

    def traits(self, steps_per_sample: float, smallest_block: int) -> Traits:
        bound = math.inf if isinstance(self.problem, MeanTime | ExpectedSum) else 0.0
        return Traits(steps_per_sample, bound, smallest_block=smallest_block)

    def _formulas(self) -> tuple[Expression, Expression, Expression]:
        """A simulator's target, taboo set and reward."""
        problem: Any = self.problem
        if isinstance(problem, ExpectedSum):
            return problem.until, _NEVER, problem.reward
        if isinstance(problem, Transient):
            return _NEVER, _NEVER, problem.target
        if isinstance(problem, Hitting):
            return (
                problem.target,
                _NEVER if problem.before is None else problem.before,
                problem.target,
            )
        equal = (
            x == value for x, value in zip(problem.model.variables, problem.start, strict=True)
        )
        at_start = Expression("&", tuple(equal))
        return (
            _NEVER if isinstance(problem, Stationary) else problem.target,
            at_start,
            problem.target,
        )

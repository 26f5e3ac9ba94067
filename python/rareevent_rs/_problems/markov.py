"""Questions about a Markov model."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from .. import _checks, _core
from .._models import Expression, MarkovChain, Process, Simulator, State
from .._solvers.graph import FRONTIER, TABOO, TARGET, Graph
from .._solvers.networks import jackson_network
from .base import Problem

NOWHERE = _core.Field.constant(0.0)
# The states that are looked at before any simulation.
SURVEYED_STATES = 20_000


class MarkovProblem(Problem):
    model: Process
    start: Any
    steps: int | None = None
    time: float | None = None

    def _state(self, model: object, start: object, **sets: object) -> dict[str, Any]:
        """The checked fields that all these problems have."""
        if not isinstance(model, Process):
            raise TypeError(
                f"model must be a Model, MarkovChain or Simulator, not {_checks.shown(model)}"
            )
        checked = {
            k: v if v is None and k == "before" else model._check_set(k, v) for k, v in sets.items()
        }
        return {"model": model, "start": model._check_state("start", start), **checked}

    def _identity(self) -> object:
        recipes = {name for name in ("target", "before", "until", "reward") if name in self._fields}
        fields = ((name, value) for name, value in self._fields.items() if value is not None)
        moves = self.model._behaviour(self.start) if isinstance(self.model, Simulator) else None
        return [(k, self.model._recipe(v) if k in recipes else v) for k, v in fields], moves

    @property
    def _start(self) -> State:
        return self.start if isinstance(self.start, tuple) else (self.start,)

    @property
    def _horizon(self) -> tuple[int | None, float | None]:
        return self.steps, self.time

    @property
    def _has_horizon(self) -> bool:
        return self._horizon != (None, None)

    @cached_property
    def _target(self) -> _core.Field:
        return self.model._field(self._fields["target"])

    @property
    def _ends(self) -> tuple[_core.Field, _core.Field]:
        """The sets that end a path: the target and the taboo set."""
        return self._target, NOWHERE

    @property
    def _is_countable(self) -> bool:
        """Whether its states can be explored, which a simulator's cannot."""
        return not isinstance(self.model, Simulator)

    def _at_start(self, checked: Any) -> float:
        return self.model._value(checked, self._start)

    def _explore(self, most_rows: int) -> Graph:
        return Graph.explore(_core.Setting(self.model._native, *self._ends), self._start, most_rows)

    @cached_property
    def _survey(self) -> Graph:
        return self._explore(SURVEYED_STATES)

    @cached_property
    def _traps(self) -> _core.Field:
        """The surveyed states from which the target provably cannot be reached."""
        trapped = self._survey.states[~self._survey.can_reach(TARGET, FRONTIER)]
        return listed(trapped, np.ones(len(trapped)), 0.0)


def listed(states: Any, values: Any, other: float) -> _core.Field:
    states = np.array(states, dtype=np.int64, ndmin=2)
    return _core.Field.table(
        states.shape[1], states.ravel(), np.asarray(values, dtype=float), other
    )


def _check_horizon(model: Process, steps: object, time: object) -> dict[str, Any]:
    if steps is not None and time is not None:
        raise ValueError("give the horizon as steps or as time, not both")
    if time is not None and (
        isinstance(model, Simulator) or (isinstance(model, MarkovChain) and not model.continuous)
    ):
        raise ValueError("this model moves in discrete steps, so give steps, not time")
    if time is not None and _checks.non_negative("time", time):
        _checks.positive("time", time)
    return {
        "steps": None if steps is None else _checks.integer("steps", steps, least=0),
        "time": None if time is None else _checks.non_negative("time", time),
    }


class Hitting(MarkovProblem):
    """The probability of reaching `target` before the set `before`, and within the horizon.

    `before` counts from the first step on, so the start may lie in it. The target wins a tie, and
    a start in the target gives 1.
    """

    target: Any
    before: Any

    def __init__(
        self,
        model: Process,
        start: object,
        target: object,
        *,
        before: object = None,
        steps: int | None = None,
        time: float | None = None,
    ) -> None:
        common = self._state(model, start, target=target, before=before)
        self._set(**common, **_check_horizon(model, steps, time))

    @property
    def _ends(self) -> tuple[_core.Field, _core.Field]:
        return self._target, NOWHERE if self.before is None else self.model._field(self.before)

    @cached_property
    def _evident(self) -> float | None:
        if self._at_start(self.target):
            return 1.0
        if not self._is_countable:
            return 0.0 if self.steps == 0 else None
        graph = self._survey
        steps = graph.steps_to(TARGET, FRONTIER)
        if (
            self.time == 0
            or steps[0] == math.inf
            or (self.steps is not None and steps[0] > self.steps)
        ):
            return 0.0
        escapes = graph.reaches(TABOO) or graph.reaches(FRONTIER) or np.isinf(steps).any()
        return None if escapes or self._has_horizon else 1.0


class Transient(MarkovProblem):
    """The probability of being in `target` after exactly `steps` steps, or at the time `time`."""

    target: Any

    def __init__(
        self,
        model: Process,
        start: object,
        target: object,
        *,
        steps: int | None = None,
        time: float | None = None,
    ) -> None:
        if steps is None and time is None:
            raise ValueError("give a horizon: steps=... or time=...")
        self._set(**self._state(model, start, target=target), **_check_horizon(model, steps, time))

    @cached_property
    def _evident(self) -> float | None:
        if 0 in self._horizon:
            return self._at_start(self.target)
        reaching = Hitting(self.model, self.start, self.target, steps=self.steps, time=self.time)
        return 0.0 if reaching._evident == 0 else None


class Stationary(MarkovProblem):
    """The long-run share of time spent in `target`.

    `start` is a recurrent state. Returns to it cut the chain into cycles, so one that is visited
    often is best.
    """

    target: Any

    def __init__(self, model: Process, target: object, *, start: object) -> None:
        self._set(**self._state(model, start, target=target))

    @property
    def _ends(self) -> tuple[_core.Field, _core.Field]:
        return self._target, listed(self._start, [1], 0.0)

    def _explore_cycles(self, most_rows: int) -> Graph:
        setting = _core.Setting(self.model._native, NOWHERE, self._ends[1])
        graph = Graph.explore(setting, self._start, most_rows)
        if (lost := graph.states[1:][~graph.can_reach(TABOO, FRONTIER)[1:]]).size:
            raise ValueError(
                "start must be recurrent, but the chain never returns to it from state "
                + self.model._native.describe(lost[0].tolist())
            )
        return graph

    @cached_property
    def _evident(self) -> float | None:
        if not self._is_countable:
            return None
        if (network := jackson_network(self.model)) and min(self._start) >= 0:
            network.check_stable()
        graph = self._explore_cycles(SURVEYED_STATES)
        inside = self._target.at(len(self._start), graph.seen.ravel())
        return float(inside[0]) if not graph.reaches(FRONTIER) and np.ptp(inside) == 0 else None


class MeanTime(MarkovProblem):
    """The expected time until `target` is reached. It is infinite if that may never happen."""

    target: Any

    def __init__(self, model: Process, start: object, target: object) -> None:
        self._set(**self._state(model, start, target=target))

    @cached_property
    def _evident(self) -> float | None:
        if self._at_start(self.target):
            return 0.0
        sure = not self._is_countable or self._survey.can_reach(TARGET, FRONTIER).all()
        return None if sure else math.inf


class ExpectedSum(MarkovProblem):
    """The expected sum of `reward` over the states from step 0 to the first entry of `until`.

    Both ends are included. The reward is an expression, or an array for a `MarkovChain`, and is
    never negative.
    """

    reward: Any
    until: Any

    def __init__(self, model: Process, start: object, reward: object, *, until: object) -> None:
        common = self._state(model, start, until=until)
        self._set(**common, reward=model._check_function("reward", reward))

    @cached_property
    def _target(self) -> _core.Field:
        return self.model._field(self.until)

    @cached_property
    def _reward(self) -> _core.Field:
        return self.model._field(self.reward)

    def _rewards(self, graph: Graph) -> _checks.Floats:
        """The reward of each state that the graph has seen."""
        rewards = self._reward.at(len(self._start), graph.seen.ravel())
        if (wrong := np.flatnonzero(~((rewards >= 0) & (rewards < math.inf)))).size:
            state = self.model._native.describe(graph.seen[wrong[0]].tolist())
            raise ValueError(
                f"reward must be finite and at least 0, not {rewards[wrong[0]]} in state {state}"
            )
        return rewards

    @cached_property
    def _evident(self) -> float | None:
        if self._at_start(self.until):
            return _checks.non_negative("reward", self._at_start(self.reward))
        if (
            isinstance(self.reward, Expression)
            and self.reward._is_constant
            and not self.reward._constant
        ):
            return 0.0
        if not self._is_countable:
            return None
        graph = self._survey
        rewards = self._rewards(graph)
        if (trapped := graph.states[~graph.can_reach(TARGET, FRONTIER)]).size:
            raise ValueError(
                "until must be reached for sure, but cannot be from state "
                + self.model._native.describe(trapped[0].tolist())
            )
        return None if rewards.any() or graph.reaches(FRONTIER) else 0.0

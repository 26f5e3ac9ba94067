"""A few paths under a plan, and the optimal path beside them, as lines to draw."""

import contextlib
import itertools
import math
from typing import NamedTuple

import numpy as np

from .._checks import Floats
from .._errors import NotApplicable
from .._laws import Law
from .._models import Model
from .._optimal_path import optimal_path
from .._problems import Crossing, MarkovProblem, Problem, Ruin, SumTail, Tail, Transient
from .._run.plan import Plan
from .._seeds import stream_key
from ..methods import _table

_LONGEST = 100_000
_BATCH = 256
_TRIES_PER_PATH = 20


class Drawing(NamedTuple):
    """Each line has a row for each point."""

    labels: tuple[str, str]
    paths: list[Floats]
    optimal: list[Floats]
    levels: list[float]


def draw(problem: Problem, plan: Plan, count: int, seed: int) -> Drawing:
    rng = np.random.default_rng(seed)
    if isinstance(problem, MarkovProblem) and problem._is_countable:
        if "thresholds" not in plan.parameters:
            return _of_a_model(problem, plan, count, seed)
    elif isinstance(problem, Crossing) and plan.method != "asmussen-kroese":
        return _of_a_crossing(problem, plan, count, rng)
    elif (
        isinstance(problem, SumTail)
        and isinstance(problem.jump, Law)
        and plan.method in ("crude", "tilt", "mce", "mixed", "mixture")
        and problem.n <= _LONGEST
    ):
        return _of_a_sum(problem, problem.jump, plan, count, rng)
    raise NotApplicable(
        f"paths are drawn for importance sampling of Markov models, and for tilted scalar walks "
        f"of up to {_LONGEST:,} steps, but not for this plan of {plan.method!r}. For splitting, "
        "see rev.plot.levels"
    )


def _against_steps(heights: Floats) -> Floats:
    return np.column_stack([np.arange(len(heights)), heights])


def _of_a_sum(
    problem: SumTail, law: Law, plan: Plan, count: int, rng: np.random.Generator
) -> Drawing:
    options, tails = plan.parameters, problem._tails
    shares = options.get("shares", options.get("weights", [1.0]))
    tilts = np.atleast_1d(options.get("tilts", options.get("theta", 0.0)))
    is_steered = options.get("components", plan.method) == "mce"
    paths = []
    for route in rng.choice(len(shares), count, p=shares):
        if is_steered:
            tail = tails[route]
            steered = _steered(tail, options.get("equality", False), rng)
            jumps = tail.sign * steered + law._centred[1]
        else:
            jumps = (law.tilt(tilts[route]) if tilts[route] else law).sample(problem.n, rng=rng)
        paths.append(_against_steps(np.cumsum([0.0, *jumps])))
    levels = [
        float(x) for x in (problem.above, problem.below) if x is not None and math.isfinite(x)
    ]
    optimal = [np.array([[0, 0], [problem.n, level]]) for level in levels]
    return Drawing(("step", "sum"), paths, optimal if all(x.theta for x in tails) else [], levels)


def _steered(tail: Tail, equality: bool, rng: np.random.Generator) -> Floats:
    """Like the kernels, it keeps a tilt for a hundredth of the rest of the walk."""
    jumps, law = np.zeros(0), tail.law
    while left := tail.n - len(jumps):
        drift = (tail.level - jumps.sum()) / left
        theta = law._native.tilt_for_mean(drift) if equality or drift > law.mean else 0.0
        jumps = np.append(
            jumps, (law.tilt(theta) if theta else law).sample(1 + left // 100, rng=rng)
        )
    return jumps


def _of_a_crossing(problem: Crossing, plan: Plan, count: int, rng: np.random.Generator) -> Drawing:
    claims, waits, premium, level, horizon = problem._walk
    if plan.method != "crude":
        claims, waits = claims.tilt(plan.theta), waits and waits.tilt(plan.waits_theta)
    paths, longest = [], min(_LONGEST, 10 * plan._traits.steps_per_sample + _BATCH)
    for _ in range(count):
        times = np.cumsum(waits.sample(int(longest), rng=rng) if waits else np.ones(int(longest)))
        heights = np.cumsum(claims.sample(int(longest), rng=rng)) - premium * times
        end = 1 + np.argmax(np.append((heights > level) | (times >= horizon), True))
        paths.append(np.vstack([[0, 0], np.column_stack([times, heights])[:end]]))
    speed = claims.mean / (waits.mean if waits else 1) - premium
    optimal = [np.array([[0, 0], [level / speed, level]])] if speed > 0 else []
    if isinstance(problem, Ruin):
        surplus = [[x * [1, -1] + [0, level] for x in lines] for lines in (paths, optimal)]
        return Drawing(("time", "surplus"), surplus[0], surplus[1], [0.0])
    return Drawing(("step", "sum"), paths, optimal, [level])


def _of_a_model(problem: MarkovProblem, plan: Plan, count: int, seed: int) -> Drawing:
    kernel, start = _table.make_kernel(problem, plan), np.array([problem._start])
    names = (
        [x.name for x in problem.model.variables] if isinstance(problem.model, Model) else ["state"]
    )
    keys = (stream_key(seed, f"path {number}") for number in range(_TRIES_PER_PATH * count))
    trails = (np.reshape(kernel.trail(key), (-1, len(names))) for key in keys)
    # Excursions that fall back at once would leave the picture empty.
    direction = -1 if plan.parameters.get("direction") == "backward" else 1
    wanted = (x for x in trails if len(x) > 3 and (direction > 0 or x[-1].sum() < x[0].sum() / 2))
    long_ones = list(itertools.islice(wanted, count))
    is_uniformised = isinstance(problem, Transient) and "home" not in plan.parameters
    clock = problem.time if is_uniformised and plan.method != "crude" else None

    def line(times: Floats, states: Floats) -> Floats:
        return states if len(names) == 2 else np.column_stack([times, states.sum(axis=1)])

    paths, optimal = [], []
    for trail in long_ones:
        states = np.vstack([start, trail]) if is_uniformised and plan.method != "crude" else trail
        paths.append(
            line(np.linspace(0, clock or len(states) - 1, len(states)), states[::direction])
        )
    with contextlib.suppress(NotApplicable):
        best = optimal_path(problem)
        has_same_clock = (problem.time is None or clock) and (
            is_uniformised or not best.switching_time
        )
        optimal = [line(best.times, best.states)] if has_same_clock or len(names) == 2 else []
    height = names[0] if len(names) == 1 else "sum of the variables"
    labels = (names[0], names[1]) if len(names) == 2 else ("time" if clock else "step", height)
    return Drawing(labels, paths, optimal, [])

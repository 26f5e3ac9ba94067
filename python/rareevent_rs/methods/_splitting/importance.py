"""Finds an importance function for the user, and measures its levels by a pilot run."""

import contextlib
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._checks import Floats
from ..._errors import NotApplicable
from ..._models import Expression, Model, Simulator, maximum
from ..._models.conditions import nearness, thresholds
from ..._problems import ExpectedSum, Stationary, Transient
from ..._run.recipes import Observed
from ..._run.simulation import Simulation
from ..._solvers.absorption import leaks
from ..._solvers.graph import FRONTIER, TARGET
from ..._solvers.hamiltonian import OrthantWalk
from ..._solvers.linear_systems import likeliest_paths, logarithm
from .._markov import formulas, zero_variance
from .._markov.excursions import Excursions
from .ground import Ground

PILOT_PARTICLES = 2000
_DEEPEST = -5000.0


class Importance(NamedTuple):
    score: Any
    """As `formulas.stored` gives it."""
    source: str
    slope: float | None = None
    """Set if the score is itself the log of the ideal weight: the height of a natural step."""
    pieces: Floats | None = None


def find(ground: Ground, given: Any) -> Importance:
    problem, model = ground.problem, ground.problem.model
    if given is not None:
        return Importance(formulas.stored(problem, "importance", given), "user")
    if isinstance(problem, ExpectedSum):
        return _for_reward(problem)
    if found := _subsolution(ground):
        return found
    pilot = ground.for_pilot
    # These paths go on past the target, to states that only a complete graph can vouch for: there,
    # a state that is missing lies behind the target.
    goes_on = isinstance(problem, Stationary | Transient)
    is_model = isinstance(model, Model)
    if problem._is_countable and not (
        is_model and goes_on and pilot.problem._survey.reaches(FRONTIER)
    ):
        with contextlib.suppress(NotApplicable):
            table, cautions = zero_variance.likeliest_paths(Excursions(pilot.problem, pilot.home))
            if not cautions or not is_model:
                return Importance(
                    formulas.tabled(*table.values(), others_highest=goes_on), "likeliest paths"
                )
    return Importance(
        model._recipe(nearness(problem._fields["target"], problem._at_start)), "target"
    )


def _subsolution(ground: Ground) -> Importance | None:
    """The greatest of one affine piece for each part of the target, each 0 where it gets there."""
    problem, model = ground.problem, ground.problem.model
    walk = OrthantWalk.of(model)
    if not (walk and isinstance(model, Model)) or problem._has_horizon or min(problem._start) < 0:
        return None
    found = [
        walk.steepest_piece(part) for part in thresholds(model, problem._fields["target"]) or ()
    ]
    pieces = [piece for piece in found if piece]
    if not pieces or len(pieces) < len(found):
        return None
    affine = [
        sum(a * x for a, x in zip(slopes, model.variables, strict=True)) - top
        for slopes, top in pieces
    ]
    step = min(float(np.abs(slopes).max()) for slopes, _ in pieces)
    table = np.array([np.append(slopes, top) for slopes, top in pieces])
    return Importance(model._recipe(maximum(affine[0], *affine)), "subsolution", step, table)


def _for_reward(problem: ExpectedSum) -> Importance:
    if isinstance(problem.model, Simulator):
        reward: Expression = problem.reward
        parts = (reward, *(reward._operands if reward._operation in ("*", "where") else ()))
        score = next(
            (
                nearness(x, problem._at_start)
                for x in parts
                if x._is_condition and not x._is_constant
            ),
            0 * reward,
        )
        return Importance(problem.model._recipe(score), "target")
    graph = problem._survey
    rewards = problem._rewards(graph)
    sources = rewards[graph.origins] + graph.into(
        TARGET, values=graph.chances * rewards[graph.ends]
    )
    if not sources.any():
        raise NotApplicable(
            f"the {graph.size:,} likeliest states have no reward, so give a generating_function"
        )
    logs = likeliest_paths(graph.matrix(), leaks(graph), logarithm(sources), zero_variance.WORK)
    return Importance(formulas.tabled(graph.states, logs), "likeliest paths", 1.0)


class Profile(NamedTuple):
    """The log-chance that a path's score gets past each level."""

    levels: Floats
    log_chances: Floats
    log_chance_of_target: float
    steps_per_particle: float

    def spaced(self, spacing: float) -> tuple[Floats, Floats]:
        """Some of the levels, with the falls in log-chance between them at least this large."""
        kept, last = [], 0.0
        for index, log_chance in enumerate(self.log_chances):
            if log_chance < last - spacing:
                kept.append(index)
                last = log_chance
        return self.levels[kept], -self.log_chances[kept]

    def heights_at(self, levels: Floats) -> Floats:
        known = np.append(0.0, -self.log_chances)
        return known[np.searchsorted(self.levels, levels, side="right")]


def _traced(ground: Ground, score: Any) -> Observed:
    splitting = _core.Splitting.adaptive(ground.world(score), 0, PILOT_PARTICLES, 0.4, _DEEPEST)
    return Observed(ground.from_origin(splitting), splitting.trace)


def profile(ground: Ground, score: Any, simulation: Simulation) -> Profile:
    """One run of adaptive multilevel splitting."""
    pilot = ground.for_pilot
    recipe = partial(_traced, pilot, score)
    tally, (trace,) = simulation.observe(recipe, 1, pilot.traits(1, 1))
    levels, logs = np.transpose(trace or [(-math.inf, -math.inf)])
    if levels[-1] < math.inf or logs[-1] == -math.inf:
        reached = levels[np.abs(levels) < 1e300]
        best = f"{reached[-1]:.6g}" if reached.size else "its value at the start"
        raise NotApplicable(
            f"splitting died out: none of {PILOT_PARTICLES} particles got from a score of {best} "
            "to a higher one or to the target. The score may be flat there: give an importance "
            "function that rises in small steps all the way. If one transition is itself very "
            "rare, use importance sampling, such as method='zva'"
        )
    usable = np.abs(levels) < 1e300
    return Profile(levels[usable], logs[usable], float(logs[-1]), tally.steps / PILOT_PARTICLES)

"""Picks among methods by pilot runs, which also check one another.

A candidate's work is its relative variance times its steps. A poor scheme can look good, since it
may never meet the paths that it neglects. So one that theory does not vouch for needs a second
opinion, where one can be had at a cost in proportion.
"""

import math
from functools import partial
from typing import NamedTuple

from .._errors import NotApplicable
from .._logs import scientific
from .._problems import Problem
from .._run.diagnostics import FEWEST_EFFECTIVE, doubts
from .._run.plan import Plan
from .._run.simulation import Simulation
from .._run.tally import Tally
from . import _table
from ._scheme import Method

_FIRST_PILOT, _SMALLEST_PILOT = 2048, 32
_PILOT_STEPS = 2e7
_ENOUGH_EFFECTIVE = 100
# To 1% in about a second. Planning another method would take as long as that could save.
_CHEAP = 3e8
# Theory's word is worth more than some speed.
_AFFORDABLE = 10 * _CHEAP
_MOST_SECOND_OPINIONS = 2
# In joint standard errors. Pilots are small and skewed, so the first test is only a suspicion.
_SUSPICIOUS, _CERTAIN = 4.0, 5.0


class Entry(NamedTuple):
    method: Method
    warrant: str | None = None
    """Why theory vouches for it, unless its plan has cautions."""


class _Trial(NamedTuple):
    entry: Entry
    plan: Plan
    pilot: Tally

    @property
    def is_sound(self) -> bool:
        if self.is_vouched_for and self.pilot.hits >= FEWEST_EFFECTIVE:
            return True
        return not (self.plan._traits.cautions or doubts(self.pilot, self.plan._traits))

    @property
    def is_vouched_for(self) -> bool:
        return self.entry.warrant is not None and not self.plan._traits.cautions

    @property
    def error(self) -> float:
        return self.pilot.rel_error(self.plan._traits.zero_variance)

    @property
    def work(self) -> float:
        """The steps to 1%."""
        return 1e4 * self.pilot.relative_variance * (1 + self.pilot.steps) / self.pilot.samples

    def rank(self) -> tuple[bool, bool, float]:
        return bool(self.plan._traits.cautions), not self.is_sound, self.work

    def excess_over(self, other: "_Trial") -> float:
        """How far its value is above the other's, in joint standard errors."""
        return (self.pilot.log_value - other.pilot.log_value) / math.hypot(self.error, other.error)

    def __str__(self) -> str:
        if not self.pilot.hits:
            return f"{self.plan.method}: no hits"
        value = f"{scientific(self.pilot.log_value, 3)} ± {100 * self.error:.2g}%"
        doubt = "" if self.is_sound else ", in doubt"
        return f"{self.plan.method}: {value}, {self.work:.1e} steps to 1%{doubt}"


def winner(problem: Problem, entries: list[Entry], simulation: Simulation) -> Plan:
    trials, refusals, opinions = list[_Trial](), list[tuple[str, NotApplicable]](), 0
    for entry in entries:
        try:
            plan = _table.make_plan(problem, entry.method, simulation)
            trials.append(_Trial(entry, plan, _pilot(problem, plan, simulation)))
        except NotApplicable as refusal:
            refusals.append((entry.method.name, refusal))
        trials.sort(key=_Trial.rank)
        if not (trials and (best := trials[0]).is_sound):
            continue
        opinions += best.work < _CHEAP
        verdicts = [abs(x.excess_over(best)) < _SUSPICIOUS for x in trials[1:] if x.is_sound]
        is_checked = (verdicts and all(verdicts)) or opinions > _MOST_SECOND_OPINIONS
        if best.work < (_AFFORDABLE if best.is_vouched_for else _CHEAP * is_checked):
            break
    if not trials:
        raise NotApplicable("no method worked. " + ". ".join(f"{x}: {why}" for x, why in refusals))
    chosen, reason, cautions = _cross_check(problem, trials, simulation)
    pilots = [*map(str, trials), *(f"{name}: {why}" for name, why in refusals)]
    return chosen.plan._amended({"reason": reason, "pilots": pilots}, cautions)


def _pilot(problem: Problem, plan: Plan, simulation: Simulation) -> Tally:
    """It grows until it says something, or has cost enough."""
    traits, recipe = plan._traits, partial(_table.make_kernel, problem, plan)
    samples = int(
        min(_FIRST_PILOT, max(_SMALLEST_PILOT, _PILOT_STEPS / traits.steps_per_sample / 4))
    )
    while True:
        pilot = simulation.pilot(recipe, samples, traits)
        enough = pilot.effective_samples >= _ENOUGH_EFFECTIVE and not doubts(pilot, traits)
        if enough or traits.cautions or 4 * (pilot.steps + samples) > _PILOT_STEPS:
            return pilot
        samples *= 4


def _cross_check(
    problem: Problem, ranked: list[_Trial], simulation: Simulation
) -> tuple[_Trial, str, tuple[str, ...]]:
    """The choice, its reason, and cautions."""
    best, *others = ranked
    # A doubtful pilot errs low, so it counts only if it finds more than the best one did.
    witnesses = [x for x in others if x.is_sound or (x.pilot.hits > 30 and x.excess_over(best) > 0)]
    rival = max(witnesses, key=lambda x: abs(x.excess_over(best)), default=None)
    if best.pilot.hits and rival and abs(rival.excess_over(best)) > _SUSPICIOUS:
        best, rival = (_again(problem, trial, simulation) for trial in (best, rival))
        if abs(rival.excess_over(best)) > _CERTAIN:
            return _arbitrate(best, rival, witnesses)
    if best.is_vouched_for:
        return best, str(best.entry.warrant), ()
    agreeing = ", ".join(x.plan.method for x in others if x.is_sound)
    check = (
        f"That of {agreeing} agrees with it."
        if agreeing
        else "No other pilot was sound enough to check it."
    )
    return best, f"Its pilot run had the least variance times steps. {check}", ()


def _again(problem: Problem, trial: _Trial, simulation: Simulation) -> _Trial:
    recipe = partial(_table.make_kernel, problem, trial.plan)
    return trial._replace(
        pilot=simulation.pilot(recipe, 8 * trial.pilot.samples, trial.plan._traits)
    )


def _arbitrate(
    best: _Trial, rival: _Trial, witnesses: list[_Trial]
) -> tuple[_Trial, str, tuple[str, ...]]:
    """All methods are unbiased, so the lower value has most likely missed part of the event."""
    low, high = sorted((best, rival), key=lambda trial: trial.pilot.log_value)
    reason = f"Longer pilot runs disagreed ({high}; {low}), and the lower misses part of the event."
    backed = any(
        abs(x.excess_over(high)) < _SUSPICIOUS < x.excess_over(low)
        for x in witnesses
        if x.plan is not high.plan
    )
    if high.is_sound and (high.is_vouched_for or backed or not low.is_sound):
        return high, reason, ()
    caution = (
        f"Pilot runs disagree beyond their errors ({high}; {low}). The higher was chosen, but may "
        "miss part of the event too. Look into it with rev.compare."
    )
    return high, reason, (caution,)

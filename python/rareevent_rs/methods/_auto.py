"""Chooses a method from a problem's structure, and by a pilot run where that does not decide."""

from collections.abc import Callable

from .. import _core
from .._errors import NotApplicable
from .._laws.heavy import is_heavy
from .._problems import Crossing, Exceedance, MarkovProblem, Problem, SumTail
from .._run.diagnostics import doubts
from .._run.plan import Plan, Traits
from .._run.simulation import Simulation
from .._solvers.graph import FRONTIER
from ._markov.failure_biasing import FailureBiasing
from ._markov.zero_variance import ZVA
from ._scheme import Method
from ._splitting.dpr import GDPR
from ._splitting.multilevel import AMS
from ._walks import asmussen_kroese
from ._walks.asmussen_kroese import AsmussenKroese
from ._walks.cross_entropy import CrossEntropy
from ._walks.crude import Crude
from ._walks.dupuis_wang import Subsolution
from ._walks.mce import MCE
from ._walks.mixed import Mixed
from ._walks.mixture import Mixture
from ._walks.siegmund import Siegmund
from ._walks.tilt import Tilt

_PILOT_SAMPLES = 2048
_PILOT_STEPS = 3e7
# About a second. Planning another method would take as long as that could save.
_CHEAP = 3e8
_PREFERRED: dict[type[Problem], tuple[type[Method], ...]] = {
    SumTail: (Mixed, MCE, Mixture, Tilt, AsmussenKroese, Crude),
    Crossing: (Siegmund, AsmussenKroese, Crude),
    Exceedance: (MCE, CrossEntropy),
}


def candidates(problem: Problem, fitting: list[str], simulation: Simulation) -> list[Method]:
    """The methods to try, in order."""
    if isinstance(problem, MarkovProblem):
        return [method() for method in _for_chain(problem) if method.name in fitting]
    kind = next(kind for kind in _PREFERRED if isinstance(problem, kind))
    method = next((method for method in _PREFERRED[kind] if method.name in fitting), None)
    if method is None:
        raise NotApplicable(
            "no method fits heavy-tailed claims over an infinite horizon, unless arrivals are "
            "Poisson. Give a horizon, or see rev.approximate"
        )
    if method is AsmussenKroese and isinstance(problem, SumTail):
        return [AsmussenKroese(twist=_terms_share_the_work(problem, simulation) or None)]
    return [method()]


def best(
    methods: list[Method],
    simulation: Simulation,
    make_plan: Callable[[Method, Simulation], Plan],
    make_kernel: Callable[[Plan], _core.Kernel],
) -> Plan:
    """The first plan that a pilot shows to be cheap and sound, or else the best of all."""
    if len(methods) == 1:
        return make_plan(methods[0], simulation)
    ranked: list[tuple[bool, bool, float, int, Plan]] = []
    refusals = []
    for method in methods:
        try:
            plan = make_plan(method, simulation)
            traits = plan._traits
            samples = int(min(_PILOT_SAMPLES, max(64, _PILOT_STEPS / traits.steps_per_sample)))
            pilot = simulation.pilot(make_kernel(plan), samples, traits)
        except NotApplicable as refusal:
            refusals.append(refusal)
            continue
        doubtful = bool(traits.cautions or doubts(pilot, traits))
        steps_to_one_percent = 1e4 * pilot.relative_variance * (1 + pilot.steps) / pilot.samples
        # Theory vouches for these two, whose long paths make any pilot too short to do so.
        vouched = isinstance(method, Mixture | Subsolution) and not traits.cautions
        if vouched or (not doubtful and steps_to_one_percent < _CHEAP):
            return plan
        ranked.append((bool(traits.cautions), doubtful, steps_to_one_percent, len(ranked), plan))
    if not ranked:
        raise refusals[0]
    return min(ranked)[-1]


def _for_chain(problem: MarkovProblem) -> list[type[Method]]:
    # The likeliest paths are all but exact if the explored states hold them, and else slow to fail.
    small = problem._is_countable and not problem._survey.reaches(FRONTIER)
    first: list[type[Method]] = [ZVA, Subsolution] if small else [Subsolution, ZVA]
    return [Mixture, *first, GDPR, CrossEntropy, FailureBiasing, AMS, Crude]


def _terms_share_the_work(problem: SumTail, simulation: Simulation) -> bool:
    """If one large term makes the event, the plain estimator has next to no variance."""
    (tail,) = problem._tails
    if not (is_heavy(tail.law) and asmussen_kroese.wide_twists(tail)):
        return False
    kernel = asmussen_kroese.tail_kernel(tail, asmussen_kroese.slight_twist(tail))
    pilot = simulation.pilot(kernel, _PILOT_SAMPLES, Traits(tail.n))
    return pilot.relative_variance > 1 or bool(doubts(pilot, Traits()))

"""Chooses a method from a problem's structure, and by pilot runs where that does not decide."""

from functools import partial

from .. import _core
from .._errors import NotApplicable
from .._laws.heavy import is_heavy
from .._problems import Crossing, Exceedance, MarkovProblem, Problem, SumTail, Transient
from .._run.diagnostics import doubts
from .._run.plan import Plan, Traits
from .._run.simulation import Simulation
from .._solvers.graph import FRONTIER
from . import _contest, _table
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
_BY_STRUCTURE: dict[type[Problem], dict[type[Method], str]] = {
    SumTail: {
        Mixed: "The two tails are disjoint, so each gets its own estimator.",
        MCE: "The tails are light, and steering each jump keeps the relative error small.",
        Mixture: "The routes overlap, and a mixture of their tilts has bounded weights.",
        Tilt: "One tilt has bounded weights on an intersection.",
        AsmussenKroese: "The tail is heavy, so one large term makes the event.",
        Crude: "No other method fits.",
    },
    Crossing: {
        Siegmund: "The tails are light, so the relative error is bounded.",
        AsmussenKroese: "The claims are heavy-tailed, so one large claim makes the event.",
        Crude: "No other method fits heavy-tailed claims with a horizon.",
    },
    Exceedance: {
        MCE: "The scores are linear, so the best tilt can be solved for.",
        CrossEntropy: "No tilt can be solved for, so one is learned.",
    },
}


def make_plan(problem: Problem, simulation: Simulation) -> Plan:
    """Its `reason` says why the method was chosen."""
    fitting = _table.methods_for(problem)
    if isinstance(problem, MarkovProblem):
        entries = [entry for entry in _entries(problem) if entry.method.name in fitting]
        return _contest.winner(problem, entries, simulation)
    reasons = next(reasons for kind, reasons in _BY_STRUCTURE.items() if isinstance(problem, kind))
    kind = next((kind for kind in reasons if kind.name in fitting), None)
    if kind is None:
        raise NotApplicable(
            "no method fits heavy-tailed claims over an infinite horizon, unless arrivals are "
            "Poisson. Give a horizon, or see rev.approximate"
        )
    method, reason = kind(), reasons[kind]
    if (
        kind is AsmussenKroese
        and isinstance(problem, SumTail)
        and _terms_share_the_work(problem, simulation)
    ):
        method = AsmussenKroese(twist=True)
        reason = "The tail is heavy, but a pilot run showed that several terms share the work."
    return _table.make_plan(problem, method, simulation)._amended({"reason": reason})


def _entries(problem: MarkovProblem) -> list[_contest.Entry]:
    """In the order in which they are tried."""
    # The likeliest paths are all but exact if the explored states hold them, and else slow to fail.
    small = problem._is_countable and not problem._survey.reaches(FRONTIER)
    # They lead to the target, but say nothing of being there at a horizon.
    suffices = small and not isinstance(problem, Transient)
    paths = _contest.Entry(
        ZVA(), "The chain is small enough to sum its likeliest paths." if suffices else None
    )
    network = _contest.Entry(Subsolution(), "This is a Jackson network, so a subsolution is known.")
    return [
        _contest.Entry(Mixture(), "The likeliest ways to the target are straight, and known."),
        *([paths, network] if small else [network, paths]),
        *(_contest.Entry(kind()) for kind in (GDPR, FailureBiasing, CrossEntropy, AMS, Crude)),
    ]


def _slightly_twisted(problem: SumTail) -> _core.Kernel:
    (tail,) = problem._tails
    return asmussen_kroese.tail_kernel(tail, asmussen_kroese.slight_twist(tail))


def _terms_share_the_work(problem: SumTail, simulation: Simulation) -> bool:
    """If one large term makes the event, the plain estimator has next to no variance."""
    (tail,) = problem._tails
    if not (is_heavy(tail.law) and asmussen_kroese.wide_twists(tail)):
        return False
    pilot = simulation.pilot(partial(_slightly_twisted, problem), _PILOT_SAMPLES, Traits(tail.n))
    return pilot.relative_variance > 1 or bool(doubts(pilot, Traits()))

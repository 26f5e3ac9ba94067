"""Chooses a method from a problem's structure, and by a pilot run where that does not decide."""

from .._errors import NotApplicable
from .._laws.heavy import is_heavy
from .._problems import Crossing, Exceedance, Problem, SumTail
from .._run.diagnostics import doubts
from .._run.plan import Traits
from .._run.simulation import Simulation
from ._scheme import Method
from ._walks import asmussen_kroese
from ._walks.asmussen_kroese import AsmussenKroese
from ._walks.cross_entropy import CrossEntropy
from ._walks.crude import Crude
from ._walks.mce import MCE
from ._walks.mixed import Mixed
from ._walks.mixture import Mixture
from ._walks.siegmund import Siegmund
from ._walks.tilt import Tilt

_PILOT_SAMPLES = 2048
_PREFERRED: dict[type[Problem], tuple[type[Method], ...]] = {
    SumTail: (Mixed, MCE, Mixture, Tilt, AsmussenKroese, Crude),
    Crossing: (Siegmund, AsmussenKroese, Crude),
    Exceedance: (MCE, CrossEntropy),
}


def choose(problem: Problem, fitting: list[str], simulation: Simulation) -> Method:
    kind = next(kind for kind in _PREFERRED if isinstance(problem, kind))
    method = next((method for method in _PREFERRED[kind] if method.name in fitting), None)
    if method is None:
        raise NotApplicable(
            "no method fits heavy-tailed claims over an infinite horizon, unless arrivals are "
            "Poisson. Give a horizon, or see rev.approximate"
        )
    if method is AsmussenKroese and isinstance(problem, SumTail):
        return AsmussenKroese(twist=_terms_share_the_work(problem, simulation) or None)
    return method()


def _terms_share_the_work(problem: SumTail, simulation: Simulation) -> bool:
    """If one large term makes the event, the plain estimator has next to no variance."""
    (tail,) = problem._tails
    if not (is_heavy(tail.law) and asmussen_kroese.wide_twists(tail)):
        return False
    kernel = asmussen_kroese.tail_kernel(tail, asmussen_kroese.slight_twist(tail))
    pilot = simulation.pilot(kernel, _PILOT_SAMPLES, tail.n)
    return pilot.relative_variance > 1 or bool(doubts(pilot, Traits()))

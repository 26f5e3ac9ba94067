"""The table of all methods, and the look-ups in it."""

import difflib
from typing import Any

from .. import _core
from .._checks import shown
from .._errors import NotApplicable
from .._problems import Problem, check_problem
from .._run.plan import Plan
from .._run.simulation import Simulation
from ._markov import cross_entropy as learning
from ._markov import crude as plain
from ._markov import failure_biasing, zero_variance
from ._queues import reduced_problem, subsolution, switching
from ._scheme import Method, Scheme
from ._splitting import dpr, multilevel
from ._walks import (
    asmussen_kroese,
    blanchet_glynn,
    cross_entropy,
    crude,
    dupuis_wang,
    exceedance,
    hazard_twist,
    mce,
    mce_vectors,
    mixed,
    mixture,
    siegmund,
    tilt,
)

SCHEMES: tuple[Scheme[Any, Any], ...] = (
    crude.SUM,
    tilt.SUM,
    mce.ONE_TAIL,
    mce_vectors.SEVERAL_TAILS,
    blanchet_glynn.SUM,
    mixed.SUM,
    mixture.SUM,
    dupuis_wang.LIKELIER,
    dupuis_wang.SOFTENED,
    hazard_twist.INDEPENDENT,
    hazard_twist.CORRELATED,
    asmussen_kroese.SUM,
    crude.CROSSING,
    siegmund.CROSSING,
    siegmund.AS_TILT,
    asmussen_kroese.RUIN,
    crude.EXCEEDANCE,
    exceedance.LINEAR,
    cross_entropy.EXCEEDANCE,
    plain.PATHS,
    zero_variance.EXACT,
    zero_variance.APPROXIMATE,
    failure_biasing.BALANCED,
    learning.LEARNED,
    switching.CONSTANT,
    switching.SWITCHED,
    reduced_problem.ONE_QUEUE,
    switching.MIXED,
    subsolution.NETWORK,
    dpr.UNSPLIT,
    dpr.GENERAL,
    dpr.WHOLE,
    multilevel.FIXED,
    multilevel.ADAPTIVE,
)
_METHODS = {scheme.method.name: scheme.method for scheme in SCHEMES}


def methods_for(problem: Problem) -> list[str]:
    """The names of the methods that apply to a problem."""
    problem = check_problem(problem)
    fitting = (s for s in SCHEMES if isinstance(problem, s.problem) and not _refusal(s, problem))
    return ["auto", *dict.fromkeys(scheme.method.name for scheme in fitting)]


def choose(problem: Problem, method: object) -> Method | None:
    """The method that the user asked for, if it fits. None stands for "auto"."""
    if isinstance(method, type) and issubclass(method, Method):
        raise TypeError(f"method must be an object, so call the class: {method.__name__}()")
    if not isinstance(method, str | Method):
        raise TypeError(
            f"method must be a name, an object from rev.methods or a plan, not {shown(method)}"
        )
    if method == "auto":
        return None
    if isinstance(method, str):
        if method not in _METHODS:
            close = difflib.get_close_matches(method.lower()[:40], _METHODS, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise NotApplicable(f"there is no method {shown(method)}.{hint} {_fitting(problem)}")
        method = _METHODS[method]()
    _scheme(problem, method.name)
    return method


def make_plan(problem: Problem, method: Method, simulation: Simulation) -> Plan:
    parameters, traits = _scheme(problem, method.name).solve(problem, method, simulation)
    return Plan(method.name, problem._fingerprint, parameters, traits)


def make_kernel(problem: Problem, plan: Plan) -> _core.Kernel:
    return _scheme(problem, plan.method).kernel(problem, plan)


def _scheme(problem: Problem, name: str) -> Scheme[Any, Any]:
    reason: str | None = f"it is not a method for a {type(problem).__name__}"
    for scheme in SCHEMES:
        if scheme.method.name == name and isinstance(problem, scheme.problem):
            reason = _refusal(scheme, problem)
            if reason is None:
                return scheme
    raise NotApplicable(f"{name!r} does not apply: {reason}. {_fitting(problem)}")


def _refusal(scheme: Scheme[Any, Any], problem: Problem) -> str | None:
    """An evident answer needs no method, so any will do."""
    return scheme.refusal(problem) if problem._evident is None else None


def _fitting(problem: Problem) -> str:
    return f"Methods for this problem: {', '.join(methods_for(problem))}."

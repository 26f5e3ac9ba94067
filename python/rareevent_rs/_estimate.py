"""`estimate`: from a problem to a plan, and from the plan to an estimate."""

import math
import os
import warnings
from typing import Literal

from . import _checks
from ._errors import ReliabilityWarning
from ._logs import log
from ._problems import Problem, check_problem
from ._run.diagnostics import doubts
from ._run.plan import Plan, Traits
from ._run.progress import ProgressBar
from ._run.result import Estimate, Interrupted
from ._run.simulation import OutOfTime, Simulation
from ._run.stopping import Goal
from ._run.tally import Ledger
from ._seeds import Rng, draw_seed
from .methods import Method, _table

_MOST_THREADS = 1024
_UNPLANNED = "none"
"""The method of a run that ended before it had a plan."""
_EVIDENT = "exact"


def estimate(
    problem: Problem,
    method: str | Method | Plan = "auto",
    *,
    samples: int | None = None,
    rel_error: float | None = None,
    seconds: float | None = None,
    rng: Rng = None,
    threads: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    resume: Estimate | None = None,
) -> Estimate:
    """Estimates a problem's answer by simulation.

    The run stops at the first of `samples`, `rel_error` and `seconds` that is met. With none of
    them it aims at 1%. Unless `samples` or `seconds` is given, it ends after 60 s at the latest.

    Parameters
    ----------
    problem
        What to estimate, such as a `SumTail`.
    method
        A name from `methods_for(problem)`, an object from `rareevent_rs.methods` with options, or
        the `plan` of an earlier estimate of the same problem.
    samples
        The number of replications, those of `resume` included.
    rel_error
        The standard error wanted, as a share of the value.
    seconds
        The most wall time for this call.
    rng
        A seed or a NumPy generator. One seed gives the same bits on any number of threads.
    threads
        All available cores by default.
    progress
        "auto" shows a bar once a run has taken 2 s.
    resume
        An earlier estimate of the same problem, to be continued with its own plan and seed.

    Raises
    ------
    NotApplicable
        If the method does not fit the problem.
    Interrupted
        On Ctrl-C, with the estimate so far.

    Examples
    --------
    >>> import rareevent_rs as rev
    >>> result = rev.estimate(rev.SumTail(rev.Normal(), n=1000, above=2000 / 3), rng=1)
    >>> 5.6e-99 < result.value < 6.1e-99
    True
    """
    problem, goal = check_problem(problem), Goal.of(samples, rel_error, seconds)
    threads = _check_threads(threads)
    if not isinstance(progress, bool):
        _checks.choice("progress, if not True or False,", progress, ["auto"])
    seed = draw_seed(rng)
    if resume is not None:
        method = _method_to_resume(problem, resume, method)
        if rng is not None and seed != resume.seed:
            raise ValueError("a resumed run keeps its own seed, so leave rng out")
        seed = resume.seed
    chosen = (
        _check_plan(problem, method) if isinstance(method, Plan) else _table.choose(problem, method)
    )
    if problem._evident is not None:
        return _evident_estimate(problem, problem._evident, seed)

    bar = ProgressBar(progress)
    simulation = Simulation(seed, goal, threads, bar, resume._ledger if resume else Ledger())
    plan = Plan(_UNPLANNED, problem._fingerprint, {}, Traits())
    try:
        plan = chosen if isinstance(chosen, Plan) else _table.make_plan(problem, chosen, simulation)
        simulation.run(_table.make_kernel(problem, plan), plan)
    except OutOfTime:
        pass
    except KeyboardInterrupt:
        raise Interrupted(_summarise(simulation, plan, None, resume)) from None
    finally:
        bar.close()
    result = _summarise(simulation, plan, goal.rel_error, resume)
    for message in result.warnings:
        warnings.warn(message, ReliabilityWarning, stacklevel=2)
    return result


def _check_threads(threads: object) -> int:
    if threads is not None:
        return _checks.integer("threads", threads, most=_MOST_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _check_plan(problem: Problem, plan: Plan) -> Plan | Method | None:
    if plan._problem != problem._fingerprint:
        raise ValueError("the plan was made for another problem, so it cannot serve this one")
    return None if plan.method in (_UNPLANNED, _EVIDENT) else plan


def _method_to_resume(
    problem: Problem, resume: object, method: str | Method | Plan
) -> str | Method | Plan:
    if not isinstance(resume, Estimate):
        raise TypeError(f"resume must be an Estimate, not {_checks.shown(resume)}")
    if resume.plan._problem != problem._fingerprint:
        raise ValueError("resume is an estimate of another problem")
    if resume.method in (_UNPLANNED, _EVIDENT):
        return method
    if isinstance(method, Method):
        same = method.name == resume.method and method._agrees_with(resume.plan)
    else:
        same = method in ("auto", resume.method, resume.plan)
    if not same:
        raise ValueError(f"a resumed run keeps its own method, {resume.plan}, so leave method out")
    return resume.plan


def _evident_estimate(problem: Problem, value: float, seed: int) -> Estimate:
    plan = Plan(_EVIDENT, problem._fingerprint, {}, Traits(log_bound=math.inf))
    return Estimate(log(value), 0.0, 0.0, 0, 0, 0.0, plan, seed, True, (), Ledger())


def _summarise(
    simulation: Simulation, plan: Plan, wanted: float | None, resume: Estimate | None
) -> Estimate:
    tally, traits = simulation.total, plan._traits
    if resume and tally.samples < resume.samples:
        return resume
    rel_error = tally.rel_error(traits.zero_variance)
    messages = [*traits.cautions, *doubts(tally, traits)]
    reliable = not messages
    if wanted is not None and wanted < rel_error < math.inf:
        messages.append(
            f"The run stopped at a relative error of {rel_error:.3g}, short of the {wanted:.3g} "
            "asked for. Continue it with resume=, or allow more samples or seconds."
        )
    return Estimate(
        log_value=tally.log_value,
        rel_error=rel_error,
        relative_variance=tally.relative_variance,
        samples=tally.samples,
        steps=tally.steps + simulation.ledger.planning_steps,
        seconds=simulation.seconds + (resume.seconds if resume else 0.0),
        plan=plan,
        seed=simulation.seed,
        reliable=reliable,
        warnings=tuple(messages),
        _ledger=simulation.ledger,
    )

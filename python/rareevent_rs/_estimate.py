"""`estimate`: from a problem to a plan, and from the plan to an estimate."""

import math
import os
import warnings
from functools import partial
from typing import Any, Literal

import numpy as np

from . import _checks
from ._errors import ReliabilityWarning
from ._logs import log
from ._problems import Problem, check_problem
from ._run.checkpoint import Checkpoint, Saved
from ._run.diagnostics import doubts
from ._run.plan import Plan, Traits
from ._run.progress import ProgressBar
from ._run.recipes import OutOfTime
from ._run.result import Estimate, Interrupted
from ._run.simulation import Simulation
from ._run.stopping import Goal
from ._run.tally import Ledger
from ._seeds import Rng, draw_seed
from .methods import Method, _auto, _table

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
    executor: Any = None,
    resume: Estimate | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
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
        All available cores by default; with an `executor`, the threads of each task, 1 by default.
    progress
        "auto" shows a bar once a run has taken 2 s.
    executor
        A `concurrent.futures.Executor` or a `dask.distributed.Client` to run on. The bits are those
        of a local run.
    resume
        An earlier estimate of the same problem, to be continued with its own plan and seed.
    checkpoint
        A file in which the run saves itself now and then. If it exists, the run carries on from it.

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
    result, _ = timed_estimate(
        problem,
        method,
        samples=samples,
        rel_error=rel_error,
        seconds=seconds,
        rng=rng,
        threads=threads,
        progress=progress,
        executor=executor,
        resume=resume,
        checkpoint=checkpoint,
    )
    for message in result.warnings:
        warnings.warn(message, ReliabilityWarning, stacklevel=2)
    return result


def timed_estimate(
    problem: Problem,
    method: str | Method | Plan,
    *,
    samples: int | None = None,
    rel_error: float | None = None,
    seconds: float | None = None,
    rng: Rng = None,
    threads: int | None = None,
    progress: bool | str = "auto",
    executor: object = None,
    resume: Estimate | None = None,
    checkpoint: object = None,
) -> tuple[Estimate, float]:
    """Also gives the seconds that planning took, and sends no warnings."""
    problem, goal = check_problem(problem), Goal.of(samples, rel_error, seconds)
    if not isinstance(progress, bool):
        _checks.choice("progress, if not True or False,", progress, ["auto"])
    bar, aim = ProgressBar(progress), f"{goal.samples} samples, {goal.rel_error} error"
    simulation = Simulation(goal, bar, executor=executor, threads=threads)
    simulation.seed = draw_seed(rng)
    if resume is not None:
        _method_to_resume(problem, resume, method)
        if rng is not None and simulation.seed != resume.seed:
            raise ValueError("a resumed run keeps its own seed, so leave rng out")
    file = None if checkpoint is None else Checkpoint(checkpoint)
    if file and (saved := file.load()):
        is_fixed = isinstance(rng, int | np.integer)
        seed = resume.seed if resume else simulation.seed if is_fixed else None
        resume = _check_saved(file, saved.estimate, problem, method, seed)
        simulation.round_end = saved.round_end if saved.aim == aim else 0
    if resume is not None:
        method = _method_to_resume(problem, resume, method)
        simulation.seed, simulation.ledger = resume.seed, resume._ledger
    chosen = (
        _check_plan(problem, method) if isinstance(method, Plan) else _table.choose(problem, method)
    )
    if problem._evident is not None:
        return _evident_estimate(problem, problem._evident, simulation.seed), 0.0

    plan = Plan(_UNPLANNED, problem._fingerprint, {}, Traits())

    def save() -> None:
        if file and plan.method != _UNPLANNED:
            file.save(Saved(_summarise(simulation, plan, None, resume), aim, simulation.round_end))

    try:
        plan = _planned(problem, chosen, simulation)
        simulation.run(partial(_table.make_kernel, problem, plan), plan, save if file else None)
    except OutOfTime:
        pass
    except KeyboardInterrupt:
        save()
        raise Interrupted(_summarise(simulation, plan, None, resume)) from None
    finally:
        bar.close()
    save()
    return _summarise(simulation, plan, goal.rel_error, resume), simulation.planning_seconds


def _planned(problem: Problem, chosen: Plan | Method | None, simulation: Simulation) -> Plan:
    if chosen is None:
        return _auto.make_plan(problem, simulation)
    return chosen if isinstance(chosen, Plan) else _table.make_plan(problem, chosen, simulation)


def _check_saved(
    file: Checkpoint,
    saved: Estimate,
    problem: Problem,
    method: str | Method | Plan,
    seed: int | None,
) -> Estimate:
    if saved.plan._problem != problem._fingerprint:
        raise file.refusal("is from another problem")
    if not _is_same_method(saved, method):
        raise file.refusal(f"is from a run of another method, {saved.method!r} with its options")
    if seed not in (None, saved.seed):
        raise file.refusal(f"is from a run with another seed, {saved.seed}")
    return saved


def _is_same_method(earlier: Estimate, method: str | Method | Plan) -> bool:
    if isinstance(method, Method):
        return method.name == earlier.method and method._agrees_with(earlier.plan)
    return isinstance(method, str | Plan) and method in ("auto", earlier.method, earlier.plan)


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
    if not _is_same_method(resume, method):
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

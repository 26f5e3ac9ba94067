"""How often the error bars hold. `make calibrate` runs this, and it rewrites the manual's tables.

Planning a Markov problem costs more than a run, so a batch of seeds shares the plan that `auto`
made with the batch's first seed. Pilots stay out of an estimate, so each run has the same law as
with a plan of its own.
"""

import argparse
import itertools
import math
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import rareevent_rs as rev
from manual import markdown_table, rewrite
from support import REFERENCE_CASES, quietly, reference_problem
from user_models import PROBLEMS

SEEDS, BATCH, FEWEST_SEEDS = 1000, 50, 10
PRECISIONS = (0.1, 0.01)
# A trap may never reach its precision.
TRAP_SAMPLES = 100_000
CASES = {case["name"]: case for case in REFERENCE_CASES}


def swapped_rates(problem: rev.Hitting) -> rev.methods.Method:
    """Steering by this swaps the arrival rate of 1 and the last service rate of 4.5."""
    return rev.methods.ZVA(4.5 ** sum(problem.model.variables))


TRAPS: dict[str, tuple[str, Callable]] = {
    "one tilt for two tails": ("two-tailed-gaussian-100", lambda problem: "tilt"),
    "equality MCE": ("gaussian-200", lambda problem: rev.methods.MCE(equality=True)),
    "D(i), `tilt`": ("geometric-queue-25", lambda problem: "tilt"),
    "D(ii), `switching`": ("geometric-queue-25", lambda problem: "switching"),
    "swapped rates": ("tandem-hitting-50", swapped_rates),
    "`crude` with no hits": ("gaussian-50", lambda problem: "crude"),
}


class Count(NamedTuple):
    runs: int
    covered: int
    """By the 95% interval."""
    unreliable: int
    confidently_wrong: int
    """Marked reliable, with the answer outside the 99.9% interval."""
    floored: int
    """With an error bar from the floor of 2 / samples, not from the sample's variance."""

    @property
    def is_on_target(self) -> bool:
        """From 93% to 97% of 1,000 runs, and as many standard errors either way for fewer."""
        return abs(self.covered / self.runs - 0.95) <= 0.02 * math.sqrt(SEEDS / self.runs) + 1e-9


def with_answer(name: str) -> tuple[rev.Problem, float]:
    if name in CASES:
        return reference_problem(CASES[name]), CASES[name]["log_value"]
    return (problem := PROBLEMS[name]()), rev.exact(problem).log_value


def count(problem, log_answer, method, *, seeds, budget=math.inf, first_seed=0, **goal) -> Count:
    """Runs `seeds` times, or until `budget` seconds are spent."""
    run = partial(quietly, problem, threads=1, progress=False, seconds=600, **goal)
    deadline, outcomes, plan = time.perf_counter() + budget, [], None
    for seed in range(seeds):
        if seed >= FEWEST_SEEDS and seed % 10 == 0 and time.perf_counter() > deadline:
            break
        result = run(plan if seed % BATCH else method, rng=first_seed + seed)
        plan = result.plan
        covers, covers_widely = (
            low - 1e-8 <= log_answer <= high + 1e-8
            for low, high in map(result.log_ci, (0.95, 0.999))
        )
        is_floored = result.rel_error**2 > 1.01 * result.relative_variance / result.samples
        wrong = result.reliable and not covers_widely
        outcomes.append((1, covers, not result.reliable, wrong, is_floored))
    return Count(*map(sum, zip(*outcomes, strict=True)))


def count_trap(trap: str, **options) -> Count:
    name, choose = TRAPS[trap]
    problem, log_answer = with_answer(name)
    return count(problem, log_answer, choose(problem), samples=TRAP_SAMPLES, **options)


def _cell(task: tuple[str, float, int], budget: float) -> Count:
    name, precision, number = task
    options = {
        "seeds": SEEDS,
        "budget": budget,
        "rel_error": precision,
        "first_seed": SEEDS * number,
    }
    found = (
        count_trap(name, **options)
        if name in TRAPS
        else count(*with_answer(name), "auto", **options)
    )
    print(name, precision, found, "" if found.is_on_target or name in TRAPS else "OFF", flush=True)
    return found


def _share(part: int, runs: int) -> str:
    return f"{part / runs:.1%}"


def _coverage(found: Count) -> list[str]:
    mark = "" if found.is_on_target else " †" if found.floored > found.runs / 2 else " ‡"
    shares = _share(found.covered, found.runs) + mark, _share(found.unreliable, found.runs)
    return [f"{found.runs:,}", *shares]


def _summary(precision: float, counts: list[Count]) -> list[str]:
    ordinary = [x for x in counts if x.floored <= x.runs / 2]
    pooled, everything = (Count(*map(sum, zip(*xs, strict=True))) for xs in (ordinary, counts))
    return [
        str(precision),
        f"{everything.runs:,}",
        _share(pooled.covered, pooled.runs),
        f"{sum(x.is_on_target for x in counts)} of {len(counts)}",
        f"{everything.unreliable / everything.runs:.2%}",
        f"{everything.confidently_wrong / everything.runs:.2%}",
    ]


def _write(found: dict[tuple[str, float], Count], names: list[str]) -> None:
    heads = [
        "`rel_error`",
        "runs",
        "covered",
        "problems on target",
        "unreliable",
        "confidently wrong",
    ]
    summary = [_summary(x, [found[name, x] for name in names]) for x in PRECISIONS]
    traps = [
        [trap, str(x), f"{c.runs:,}", *(_share(part, c.runs) for part in c[1:4])]
        for trap, x in itertools.product(TRAPS, PRECISIONS)
        for c in [found[trap, x]]
    ]
    problems = [
        [name, *_coverage(found[name, 0.1]), *_coverage(found[name, 0.01])] for name in names
    ]
    shares = ["covered", "unreliable"]
    rewrite(
        "calibration.md",
        summary=markdown_table(heads, summary),
        traps=markdown_table(["trap", "`rel_error`", "runs", *shares, "confidently wrong"], traps),
        problems=markdown_table(
            ["problem", "runs to 0.1", *shares, "runs to 0.01", *shares], problems
        ),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=40, help="for one problem and precision")
    parser.add_argument("names", nargs="*", help="run only these, and leave the manual alone")
    arguments, names = parser.parse_args(), [*CASES, *PROBLEMS]
    cells = list(itertools.product([*names, *TRAPS], PRECISIONS))
    tasks = [(*cell, k) for k, cell in enumerate(cells) if cell[0] in (arguments.names or cell)]
    with ProcessPoolExecutor() as pool:
        counts = list(pool.map(partial(_cell, budget=arguments.seconds), tasks))
    if not arguments.names:
        _write(dict(zip(cells, counts, strict=True)), names)


if __name__ == "__main__":
    main()

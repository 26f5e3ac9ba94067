"""One call of `estimate`: its seed, engine, clock, progress bar and checkpoint."""

import contextlib
import math
import time
from collections.abc import Callable
from typing import Any, TypeVar

from .. import _checks
from .._seeds import stream_key
from .engines import engine_for
from .plan import Plan, Traits
from .progress import ProgressBar
from .recipes import Course, OutOfTime, Recipe, Watch
from .stopping import Goal
from .tally import Ledger, Tally

# A block takes about half a millisecond: merging is cheap, and threads end together.
_STEPS_PER_BLOCK = 2**18
_LARGEST_BLOCK = 2**13
_SOONEST_SAVE, _LATEST_SAVE = 1.0, 30.0

T = TypeVar("T")


class _TimeToSave(Exception):
    """A round is broken off for a checkpoint, and then goes on."""


def block_size_for(traits: Traits) -> int:
    wanted = min(_STEPS_PER_BLOCK / max(traits.steps_per_sample, 1), _LARGEST_BLOCK)
    return 1 << int(math.log2(max(wanted, traits.smallest_block, 1)))


class Simulation:
    """Runs kernels. Whatever ends a run, `ledger` and `total` hold what was finished."""

    def __init__(
        self, goal: Goal, progress: ProgressBar, *, executor: object, threads: object
    ) -> None:
        self.seed, self.ledger, self.total = 0, Ledger(), Tally()
        self.round_end = 0
        """The samples at which the round under way ends."""
        self.planning_seconds = 0.0
        self._goal, self._progress, self._trainings = goal, progress, 0
        self._start, self._next_save = time.perf_counter(), math.inf
        self._engine = engine_for(executor, threads, lambda: goal.seconds - self.seconds)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    def run(self, recipe: Recipe, plan: Plan, save: Callable[[], None] | None) -> None:
        """Simulates in rounds until the goal is met. `save` is called now and then."""
        traits = plan._traits
        if self.ledger.whole.samples + self.ledger.partial.samples == 0:
            self.ledger = self.ledger._replace(block_size=block_size_for(traits))
        course = self._engine.start(recipe, stream_key(self.seed, "estimate"), self.ledger)
        self.planning_seconds, self._next_save = self.seconds, 0.0 if save else math.inf
        try:
            while True:
                self._take_stock(course)
                if self.round_end <= self.total.samples:
                    self.round_end = self._goal.next_total(
                        self.total, traits, self.ledger.block_size
                    )
                if self.round_end <= self.total.samples:
                    return
                if save and self.seconds >= self._next_save:
                    self._save(save)
                error = self.total.rel_error(traits.zero_variance)
                label = plan.method + (f" at {error:.2%}" if math.isfinite(error) else "")
                with contextlib.suppress(_TimeToSave):
                    course.advance(self.round_end, self._watch(label, self.round_end))
        finally:
            self._take_stock(course)

    def pilot(self, recipe: Recipe, samples: int, traits: Traits) -> Tally:
        """A run on streams of its own, which stays out of the estimate."""
        return self.observe(recipe, samples, traits)[0]

    def observe(self, recipe: Recipe, samples: int, traits: Traits) -> tuple[Tally, list[Any]]:
        """A pilot, with the notes of each stretch of its blocks, in order."""
        course = self._engine.start(recipe, self._training_key(), Ledger(block_size_for(traits)))
        course.advance(samples, self._watch("planning", samples))
        tally = course.tallies()[2]
        self._count_planning(tally.steps)
        return tally, course.notes()

    def train(self, job: Callable[[int, bytes], T], sizes: list[int], steps: int) -> list[T]:
        """Calls a picklable job with each size and a fresh key."""
        tasks = [(size, self._training_key()) for size in sizes]
        self._count_planning(steps)
        return self._engine.map(job, tasks, self._watch("planning", sum(sizes)))

    def check_clock(self) -> None:
        if self.seconds >= self._goal.seconds:
            raise OutOfTime

    def _training_key(self) -> bytes:
        self.check_clock()
        self._trainings += 1
        return stream_key(self.seed, f"training {self._trainings}")

    def _count_planning(self, steps: int) -> None:
        self.ledger = self.ledger._replace(planning_steps=self.ledger.planning_steps + steps)

    def _take_stock(self, course: Course) -> None:
        whole, partial, self.total = course.tallies()
        self.ledger = self.ledger._replace(whole=whole, partial=partial)

    def _save(self, save: Callable[[], None]) -> None:
        before = self.seconds
        save()
        wait = min(max(before / 10, _SOONEST_SAVE), _LATEST_SAVE)
        self._next_save = self.seconds + max(wait, 10 * (self.seconds - before))

    def _watch(self, label: str, samples: int) -> Watch:
        def watch(done: int) -> None:
            self._progress.show(label, done, samples if samples < _checks.LARGEST_COUNT else None)
            self.check_clock()
            if self.seconds >= self._next_save and done > self.total.samples:
                raise _TimeToSave

        self._progress.show(label, self.total.samples, None)
        return watch

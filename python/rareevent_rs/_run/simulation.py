"""One call of `estimate`: its seed, threads, clock and progress bar."""

import math
import time

from .. import _checks, _core
from .._seeds import stream_key
from .plan import Plan, Traits
from .progress import ProgressBar
from .stopping import Goal
from .tally import Ledger, Tally

# A block takes about a quarter of a millisecond: merging is cheap, and threads end together.
_STEPS_PER_BLOCK = 2**17
_LARGEST_BLOCK = 2**13


class OutOfTime(Exception):
    """The clock ended the run."""


def block_size_for(traits: Traits) -> int:
    wanted = min(_STEPS_PER_BLOCK / max(traits.steps_per_sample, 1), _LARGEST_BLOCK)
    return 1 << int(math.log2(max(wanted, traits.smallest_block, 1)))


class Simulation:
    """Runs kernels. Whatever ends a run, `ledger` and `total` hold what was finished."""

    def __init__(
        self, seed: int, goal: Goal, threads: int, progress: ProgressBar, ledger: Ledger
    ) -> None:
        self.seed = seed
        self.ledger = ledger
        self.total = Tally()
        self._goal = goal
        self._threads = threads
        self._progress = progress
        self._trainings = 0
        self._start = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    def run(self, kernel: _core.Kernel, plan: Plan) -> None:
        """Simulates in rounds until the goal is met."""
        if self.ledger.whole.samples + self.ledger.partial.samples == 0:
            size = block_size_for(plan._traits)
            self.ledger = self.ledger._replace(block_size=size)
        size, whole, partial, _ = self.ledger
        run = _core.Run(kernel, stream_key(self.seed, "estimate"), size, whole, partial)
        try:
            while True:
                tally = Tally.from_core(run.tallies()[2])
                wanted = self._goal.next_total(tally, plan._traits, size)
                if wanted <= tally.samples:
                    return
                error = tally.rel_error(plan._traits.zero_variance)
                label = plan.method + (f" at {error:.2%}" if math.isfinite(error) else "")
                self._advance(run, wanted, label)
        finally:
            whole, partial, self.total = map(Tally.from_core, run.tallies())
            self.ledger = self.ledger._replace(whole=whole, partial=partial)

    def pilot(self, kernel: _core.Kernel, samples: int, traits: Traits) -> Tally:
        """A run on streams of its own, which stays out of the estimate."""
        run = _core.Run(kernel, self.training_key(0), block_size_for(traits), Tally(), Tally())
        self._advance(run, samples, "planning")
        tally = Tally.from_core(run.tallies()[2])
        self.count_planning(tally.steps)
        return tally

    def training_key(self, steps: int) -> bytes:
        """A fresh key for a round of training that will take so many steps."""
        self.check_clock()
        self.count_planning(steps)
        self._trainings += 1
        return stream_key(self.seed, f"training {self._trainings}")

    def count_planning(self, steps: int) -> None:
        self.ledger = self.ledger._replace(planning_steps=self.ledger.planning_steps + steps)

    def check_clock(self) -> None:
        if self.seconds >= self._goal.seconds:
            raise OutOfTime

    def _advance(self, run: _core.Run, samples: int, label: str) -> None:
        def watch(done: int) -> None:
            self._progress.show(label, done, samples if samples < _checks.LARGEST_COUNT else None)
            self.check_clock()

        self._progress.show(label, self.total.samples, None)
        run.advance(samples, self._threads, watch)

"""When a run ends. All rules but the clock look at results alone, so a seed fixes the end."""

import math
from dataclasses import dataclass

from .. import _checks
from .diagnostics import doubts
from .plan import Traits
from .tally import Tally

DEFAULT_REL_ERROR = 0.01
DEFAULT_SECONDS = 60.0
_FIRST_ROUND = 1024
_FASTEST_GROWTH = 4.0
_SLOWEST_GROWTH = 1.02
# A variance from fewer effective samples may be small by luck.
_FEWEST_EFFECTIVE_TO_STOP = 100


@dataclass(frozen=True)
class Goal:
    samples: int
    rel_error: float | None
    seconds: float

    @classmethod
    def of(cls, samples: object, rel_error: object, seconds: object) -> "Goal":
        if samples is None and seconds is None:
            seconds = DEFAULT_SECONDS
            rel_error = DEFAULT_REL_ERROR if rel_error is None else rel_error
        return cls(
            _checks.LARGEST_COUNT if samples is None else _checks.integer("samples", samples),
            None if rel_error is None else _checks.positive("rel_error", rel_error),
            math.inf if seconds is None else _checks.positive("seconds", seconds),
        )

    def next_total(self, tally: Tally, traits: Traits, block_size: int) -> int:
        """The samples to have when the next round ends. No more than now means stop."""
        if self.rel_error is None:
            return self.samples
        # A replication that fills a block by itself is an average of many paths already.
        wanted: float = min(_FIRST_ROUND, 128 * block_size)
        if tally.samples >= wanted:
            shortfall = self._shortfall(tally, traits, self.rel_error)
            if shortfall <= 1:
                return tally.samples
            wanted = tally.samples * min(shortfall * _SLOWEST_GROWTH, _FASTEST_GROWTH)
        return min(self.samples, math.ceil(wanted / block_size) * block_size)

    @staticmethod
    def _shortfall(tally: Tally, traits: Traits, rel_error: float) -> float:
        """By what factor the sample is still too small."""
        excess = tally.rel_error(traits.zero_variance) / rel_error
        if tally.hits == 0:
            return math.inf
        if traits.zero_variance:
            # What is left is rounding, which no further sample reduces.
            return 1.0
        # A doubtful sample goes on for a while: most doubts pass as it grows.
        caution = 9 if doubts(tally, traits) else 1
        effective = _FEWEST_EFFECTIVE_TO_STOP / tally.effective_samples
        return max(caution * excess * excess, effective)

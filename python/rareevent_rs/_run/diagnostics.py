"""Signs in a sample that its error bar cannot be trusted."""

import math

import numpy as np

from .._logs import scientific
from .plan import Traits
from .tally import Moments, Tally

FEWEST_EFFECTIVE = 30
_LARGEST_SHARE = 0.1
_ROUNDING = 1e-6
_LARGEST_LOG = 1e14
# Weights with a Pareto tail of this index or more have no variance.
_HEAVY_INDEX = 0.5
_NEXT = "Run more samples, or try method='auto'."


def doubts(tally: Tally, traits: Traits) -> list[str]:
    """Each doubt says what was seen and what to try."""
    found = [doubt for part in tally.parts for doubt in _doubts(part, traits)]
    excess = tally.log_value - traits.log_bound if tally.hits else 0.0
    if excess > 5 * tally.rel_error(traits.zero_variance) + _ROUNDING:
        bound = scientific(traits.log_bound, 3)
        found.append(f"The estimate is beyond {bound}, which is a rigorous upper bound. {_NEXT}")
    if tally.hits and abs(tally.log_value) > _LARGEST_LOG:
        found.append(
            "The answer is so extreme that rounding leaves it no digit. Use log_value alone."
        )
    return found[:1]


def _doubts(weights: Moments, traits: Traits) -> list[str]:
    if weights.samples == 0:
        return ["The run ended before any replication was complete. Allow it more time."]
    if weights.hits == 0:
        return [
            f"No hits in {weights.samples:,} samples, so only the upper end of the interval "
            f"means anything. {_NEXT}"
        ]
    if traits.zero_variance:
        return []
    if weights.effective_samples < FEWEST_EFFECTIVE:
        return [
            f"The estimate rests on {weights.hits:,} hits, worth {weights.effective_samples:.3g} "
            f"effective samples; an error bar needs {FEWEST_EFFECTIVE}. {_NEXT}"
        ]
    share = math.exp(max(weights.largest, default=-math.inf) - weights.log_mean) / weights.samples
    if share > _LARGEST_SHARE:
        return [f"One replication carries {share:.0%} of the estimate. {_NEXT}"]
    index = _unsettled_tail_index(weights, traits)
    if index > _HEAVY_INDEX:
        return [
            f"The largest weights have a heavy tail (index {index:.2f}), so the value and its "
            f"error are probably too low. {_NEXT}"
        ]
    return []


def _unsettled_tail_index(weights: Moments, traits: Traits) -> float:
    """An estimate of the tail index, or 0 where the tail cannot upset the error bar."""
    top = np.array(weights.largest[: weights.hits // 5 + 1])
    if len(top) < 10 or top[0] > traits.log_weight_bound - math.log(4):
        return 0.0
    top_squares = np.exp(2 * (top - weights.log_scale)).sum()
    if top_squares < 0.5 * (weights.squares + weights.samples * weights.mean**2):
        return 0.0
    excesses = top[:-1] - top[-1]
    hill, spread = float(excesses.mean()), float(excesses.var())
    # Hill's estimate alone takes a wide but light tail for a heavy one. The moment estimator of
    # Dekkers, Einmahl and de Haan does not.
    return min(hill, hill + 0.5 - 0.5 * hill * hill / spread) if spread else 0.0

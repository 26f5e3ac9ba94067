"""`solve_level`, against levels that are known in closed form."""

import math

import pytest
import rareevent_rs as rev
from chains import overflow
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import numbers, seeds


def gaussian(level):
    return rev.SumTail(rev.Normal(), 25, above=level)


def heads(count):
    return rev.SumTail(rev.Bernoulli(0.5), 100, above=count)


@given(numbers(1, 250), seeds)
def test_a_real_level(decades, seed):
    found = rev.solve_level(gaussian, 10**-decades, (-10, 400), rng=seed)
    low, high = found.ci(1 - 1e-6)
    assert low < 5 * stats.norm.isf(10**-decades) < high < low + 0.4
    assert found.reliable


def test_its_intervals_cover():
    """Of 200 intervals, 179 to 198 cover; a false alarm has probability 1e-3."""
    truth = 5 * stats.norm.isf(1e-9)
    runs = (rev.solve_level(gaussian, 1e-9, (0, 90), rel_error=0.05, rng=s) for s in range(200))
    assert 179 <= sum(low <= truth <= high for low, high in (run.ci() for run in runs)) <= 198


@given(st.integers(55, 99), st.sampled_from([0.9, 1.1]), seeds)
def test_a_whole_level(count, factor, seed):
    found = rev.solve_level(
        heads, factor * stats.binom.sf(count - 1, 100, 0.5), (0, 200), integer=True, rng=seed
    )
    assert found.level == found.ci().low == found.ci().high == count + (factor < 1)
    assert isinstance(found.level, int)


def test_a_close_call_widens_the_interval():
    found = rev.solve_level(heads, stats.binom.sf(79, 100, 0.5), (50, 100), integer=True, rng=1)
    assert found.ci(0.9999) == (80, 81)


def test_a_jump_is_found_without_integer():
    found = rev.solve_level(heads, 1e-12, (50, 100), rng=1)
    assert found.level == pytest.approx(84, abs=1e-4)
    assert found.ci().low <= 84 + 1e-9 <= found.ci().high + 1e-9
    plateau = rev.solve_level(heads, stats.binom.sf(79, 100, 0.5), (50, 100), rng=1)
    assert plateau.ci(0.9999).low <= 79
    assert plateau.ci(0.9999).high >= 80


def test_a_buffer_with_no_variance():
    def family(size):
        return overflow(rev.queues.mm1(1, 2), size)

    options = {"integer": True, "method": "zero-variance"}
    assert rev.solve_level(family, 1e-12, (1, 500), **options).level == 40


def test_a_rising_probability_gives_the_largest_level():
    def family(mean):
        return rev.SumTail(rev.Normal(mean), 25, above=50)

    low, high = rev.solve_level(family, 1e-9, (-3, 3), rng=1).ci(0.9999)
    assert low < (50 - 5 * stats.norm.isf(1e-9)) / 25 < high
    terms = rev.solve_level(
        lambda n: rev.SumTail(rev.Normal(), n, above=30), 1e-9, (1, 99), integer=True, rng=1
    )
    assert terms.level == math.floor((30 / stats.norm.isf(1e-9)) ** 2) == terms.ci(0.9999).high


def test_doubts_reach_the_user():
    with pytest.warns(rev.ReliabilityWarning, match="At the level .* equality form"):
        found = rev.solve_level(
            gaussian, 1e-9, (0, 90), method=rev.methods.MCE(equality=True), samples=9000, rng=1
        )
    assert "unreliable" in str(found)
    with pytest.raises(rev.NotApplicable, match="no hits"):
        rev.solve_level(gaussian, 1e-9, (0, 90), method="crude", samples=9000, rng=1)


@pytest.mark.parametrize(
    ("probability", "bracket", "message"),
    [
        (1e-9, (0, 10), "same side of 1e-09. Widen"),
        (1e-9, (10, 0), "the lower first"),
        (1e-9, (0, 1, 2), "two levels"),
        (1e-9, (0, math.inf), "finite"),
        (0, (0, 90), "probability must be positive"),
    ],
)
def test_bad_input(probability, bracket, message):
    with pytest.raises(ValueError, match=message):
        rev.solve_level(gaussian, probability, bracket)

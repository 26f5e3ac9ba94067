"""`exact` and `approximate` for one tail, against closed forms in 60-digit arithmetic."""

import itertools
import math

import mpmath as mp
import numpy as np
import pytest
import rareevent_rs as rev
from hypothesis import given
from hypothesis import strategies as st
from support import level_at, light_laws, numbers

mp.mp.dps = 60


def check(problem, truth, accuracy=1e-9):
    result = rev.exact(problem)
    assert result.rel_error <= accuracy
    assert abs(result.log_value - mp.log(truth)) <= result.rel_error + 1e-15


def gamma_above(shape, x):
    return mp.gammainc(shape, x, regularized=True)


def gamma_below(shape, x):
    return mp.gammainc(shape, 0, x, regularized=True)


@pytest.mark.parametrize("n", [1, 2, 7, 300])
@pytest.mark.parametrize("shape", [0.3, 1, 4])
@pytest.mark.parametrize("ratio", [1e-6, 0.5, 1, 3, 900])
def test_gamma(n, shape, ratio):
    level = ratio * n * shape
    check(rev.SumTail(rev.Gamma(shape), n, above=level), gamma_above(n * shape, level), 1e-8)
    check(rev.SumTail(rev.Gamma(shape), n, below=level), gamma_below(n * shape, level), 1e-8)


@pytest.mark.parametrize("level", [1e-4, 2, 30, 2000])
def test_phase_type(level):
    erlang = rev.PhaseType([1, 0, 0], [[-1, 1, 0], [0, -1, 1], [0, 0, -1]])
    check(rev.SumTail(erlang, 2, above=level), gamma_above(6, level))
    check(rev.SumTail(erlang, 2, below=level), gamma_below(6, level))
    # Both phases exit at rate 1, so the jumps between them change nothing.
    cycle = rev.PhaseType([0.5, 0.5], [[-3, 2], [5, -6]])
    check(rev.SumTail(cycle, 3, above=level), gamma_above(3, level))


@pytest.mark.parametrize(("n", "level"), [(1, 0.25), (2, 1), (2, 1.75), (3, 2), (40, 39.5), (9, 3)])
def test_uniform(n, level):
    rest = n - mp.mpf(level)
    terms = ((-1) ** k * mp.binomial(n, k) * (rest - k) ** n for k in range(int(rest) + 1))
    check(rev.SumTail(rev.Uniform(), n, above=level), sum(terms) / mp.factorial(n), 1e-4)


@pytest.mark.parametrize(("n", "level"), [(1, 500), (5, 26), (100, 480), (100, 9000), (3, 1)])
def test_poisson(n, level):
    check(rev.SumTail(rev.Poisson(5), n, above=level), gamma_below(level, 5 * n))
    check(rev.SumTail(rev.Poisson(5), n, below=level), gamma_above(level + 1, 5 * n))


@pytest.mark.parametrize(("n", "level"), [(1, 3000), (4, 9), (50, 1000)])
def test_geometric(n, level):
    p = mp.mpf(0.25)
    fewer = (mp.binomial(level - 1, k) * p**k * (1 - p) ** (level - 1 - k) for k in range(n))
    check(rev.SumTail(rev.Geometric(0.25), n, above=level), sum(fewer))


def test_a_rare_outcome_far_from_the_others():
    law = rev.Discrete([0, 1, 1000], [0.5, 0.5, 1e-200])
    check(rev.SumTail(law, 5, above=6), 5 * mp.mpf(1e-200))


@pytest.mark.parametrize("level", [0, 0.5, 60])
def test_atoms_mixed_with_a_density(level):
    law, n = rev.Mixture([rev.Constant(0), rev.Exponential()], [0.75, 0.25]), 6
    shares = [mp.binomial(n, k) * mp.mpf(3) ** (n - k) / 4**n for k in range(n + 1)]
    below = shares[0] + sum(shares[k] * gamma_below(k, level) for k in range(1, n + 1))
    check(rev.SumTail(law, n, below=level), below, 1e-8)
    check(rev.SumTail(law, n, above=level), 1 - below if level else 1, 1e-8)


def test_a_lattice_under_a_little_noise():
    law = rev.Bernoulli(0.5) + rev.Normal(0, 0.01)
    parts = (mp.binomial(16, k) / 2**16 * mp.ncdf((k - mp.mpf(13.02)) / 0.04) for k in range(17))
    check(rev.SumTail(law, 16, above=13.02), sum(parts))


def test_values_on_no_lattice():
    values = [0.1, 0.2, math.pi, -math.e]
    sums = [math.fsum(path) for path in itertools.product(values, repeat=6)]
    for level in (0.7, 9.0):
        share = np.mean(np.array(sums) >= level - 1e-12)
        check(rev.SumTail(rev.Discrete(values), 6, above=level), share)


def test_many_observations_are_bracketed():
    # The midpoints of fine cells have all but the law of a uniform.
    data = (np.arange(200_000) + 0.5 + 1e-3 * np.sin(np.arange(200_000))) / 200_000
    result = rev.exact(rev.SumTail(data, 30, above=25))
    assert result.rel_error < 5e-3
    assert (
        abs(result.log_value - rev.exact(rev.SumTail(rev.Uniform(), 30, above=25)).log_value) < 1e-5
    )


@given(light_laws, st.integers(1, 40), numbers(-2, 2))
def test_the_two_tails_add_up_to_one(law, n, deviations):
    level = level_at(law, n, deviations) + 1e-3 * math.pi
    above, below = (rev.exact(rev.SumTail(law, n, **{side: level})) for side in ("above", "below"))
    assert abs(above.value + below.value - 1) <= above.rel_error + below.rel_error + 1e-15
    assert above.rel_error + below.rel_error < 1e-3


@pytest.mark.parametrize(
    "law", [rev.Normal(), rev.Gamma(2), rev.Poisson(1), 0.1 * rev.Geometric(0.5), rev.Uniform(0, 4)]
)
@pytest.mark.parametrize("side", ["above", "below"])
def test_bahadur_rao_converges(law, side):
    def miss(n):
        drift = law.mean + (0.5 if side == "above" else -0.5) * math.sqrt(law.variance)
        problem = rev.SumTail(law, n, **{side: n * drift})
        return abs(rev.approximate(problem).log_value - rev.exact(problem).log_value)

    assert miss(10_000) < 1e-3
    assert miss(10_000) < miss(100) / 30


def test_bahadur_rao_stays_a_probability_near_the_mean():
    values = [rev.approximate(rev.SumTail(rev.Normal(), 9, above=x)).value for x in (-12, 0, 0.01)]
    assert values == pytest.approx([1 - 3.3e-5, 0.5, 0.5], abs=1e-5)

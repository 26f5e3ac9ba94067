import numpy as np
import pytest
import rareevent_rs as rev
from chains import kinds, overflow
from hypothesis import assume, given
from hypothesis import strategies as st
from support import assert_agrees, assert_unbiased, quietly, seeds


def random_network(size, seed):
    rng = np.random.default_rng(seed)
    routing = rng.dirichlet(np.ones(size + 1), size)[:, :size] * (rng.random((size, size)) < 0.7)
    routing = 0.9 * routing + 0.05 * np.eye(size, k=1)
    arrivals = rng.random(size) * (rng.random(size) < 0.6) + 0.3 * np.eye(size)[0]
    throughputs = np.linalg.solve(np.eye(size) - routing.T, arrivals)
    return rev.queues.jackson(arrivals, throughputs / rng.uniform(0.15, 0.6, size), routing)


@given(st.integers(1, 3), seeds, st.integers(4, 20), kinds)
def test_overflow_of_the_total(size, seed, level, kind):
    problem = overflow(random_network(size, seed), level, kind)
    assert_unbiased(problem, "subsolution", rng=seed, rel_error=0.02)


@given(st.integers(2, 5), seeds, st.integers(4, 25))
def test_stationary_overflow_of_one_queue(size, seed, level):
    model = random_network(size, seed)
    problem = rev.Stationary(model, model.variables[seed % size] >= level, start=(0,) * size)
    assert_unbiased(problem, "subsolution", rng=seed, rel_error=0.03)


@pytest.mark.parametrize("services", [[2, 4], [4, 2], [3, 3]])
def test_hitting_by_the_second_queue(services):
    model = rev.queues.tandem(1, services)
    first, second = model.variables
    problem = rev.Hitting(model, (3, 1), second >= 20, before=first + second == 0)
    assert_unbiased(problem, "subsolution")


@pytest.mark.parametrize("model", [rev.queues.tandem(1, [4.5] * 3), random_network(3, 1)])
def test_polynomial_variance(model):
    runs = (quietly(overflow(model, n), "subsolution", samples=20_000, rng=1) for n in (25, 200))
    small, large = (run.relative_variance for run in runs)
    assert large < 8 * (1 + small)


def test_a_long_tandem_has_a_piece_for_each_queue():
    result = quietly(
        overflow(rev.queues.tandem(1, [9] * 16), 30),
        rev.methods.Subsolution(delta=0.5),
        samples=500,
        rng=1,
    )
    assert result.plan.pieces.shape == (17, 16)


def test_an_unstable_network():
    model = rev.queues.tandem(1, [3, 0.8])
    assert_unbiased(overflow(model, 30))
    assert_unbiased(overflow(model, 30, "mean time"))
    with pytest.raises(ValueError, match="queue q2 is unstable"):
        rev.estimate(overflow(model, 30, "stationary"))


@given(st.integers(1, 3), seeds, st.integers(6, 14), st.integers(0, 3))
def test_weighted_targets_other_starts_and_wider_taboo_sets(size, seed, level, low):
    model, rng = random_network(size, seed), np.random.default_rng(seed)
    height = sum(int(rng.integers(1, 4)) * x for x in model.variables)
    start, total = tuple(rng.integers(0, 3, size)), sum(model.variables)
    problem = rev.Hitting(model, start, height >= 2 * level + 8, before=total <= low)
    assume("subsolution" in rev.methods_for(problem) and (truth := rev.exact(problem)).value)
    # A start in a slow queue makes paths long and weights uneven, which the diagnostics may note.
    result = quietly(problem, "subsolution", rng=seed, rel_error=0.03)
    assert_agrees(result, truth.log_value, slack=truth.rel_error, precision=0.03)


def test_ten_queues_with_feedback():
    routing = 0.6 * np.eye(10, k=1) + 0.2 * np.eye(10, k=-2)
    model = rev.queues.jackson([1] + [0] * 9, np.linspace(4, 2, 10), routing)
    assert assert_unbiased(overflow(model, 60, "stationary")).plan.direction == "backward"

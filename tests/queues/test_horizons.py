import numpy as np
import pytest
import rareevent_rs as rev
from hypothesis import assume, given
from hypothesis import strategies as st
from support import assert_agrees, assert_unbiased, fewer, numbers, quietly, seeds


def geometric(level):
    model = rev.queues.geometric(idle_mean=0.5, busy_mean=-0.3)
    return rev.Transient(model, (2 * level // 5,), model.variables[0] >= level, steps=10 * level)


def fork_join(level, services=(1.5, 2)):
    model = rev.queues.fork_join(1, services)
    first, second = model.variables
    return rev.Transient(
        model, (0, 0), (first >= level) | (second >= 1.2 * level), steps=10 * level
    )


def batch_queue(load, batch):
    (q,) = rev.variables("q")
    arrive = rev.Transition(load / batch.mean, {q: batch})
    return rev.Model([q], [arrive, rev.Transition(1, {q: -1}, when=q > 0)])


batch_laws = st.sampled_from([rev.Constant(1), rev.Discrete([1, 2, 4]), rev.Geometric(0.6)])
single_queues = st.builds(batch_queue, numbers(0.2, 1.2), batch_laws) | st.builds(
    rev.queues.geometric, idle_mean=numbers(0.2, 1), busy_mean=numbers(-0.7, -0.1)
)
fork_joins = st.builds(
    rev.queues.fork_join, st.just(1), st.lists(numbers(1.5, 3), min_size=2, max_size=3)
)


def at_horizon(model, level, start, length, in_time):
    size = len(model.variables)
    horizon = (
        {"time": length * level / size} if in_time else {"steps": round(length * level * size)}
    )
    begin = (round(start * level), *[round(start * level / 2)] * (size - 1))
    return rev.Transient(model, begin, any_at(model, level), **horizon)


def any_at(model, level):
    first, *others = (x >= level for x in model.variables)
    for other in others:
        first |= other
    return first


@given(single_queues, st.integers(5, 40), numbers(0, 1.3), numbers(1.2, 12), st.booleans(), seeds)
def test_mixture_on_one_queue(model, level, start, length, in_time, seed):
    assert_unbiased(
        at_horizon(model, level, start, length, in_time), "mixture", rng=seed, rel_error=0.02
    )


@fewer(3)
@given(fork_joins, st.integers(4, 10), numbers(0, 0.9), numbers(1, 6), st.booleans(), seeds)
def test_mixture_on_fork_join(model, level, start, length, in_time, seed):
    assert_unbiased(
        at_horizon(model, level, start, length, in_time), "mixture", rng=seed, rel_error=0.02
    )


@fewer(3)
@given(
    single_queues,
    st.integers(3, 7),
    numbers(0, 1),
    numbers(1.2, 4),
    st.sampled_from(["tilt", "switching", "mce"]),
    seeds,
)
def test_the_published_schemes_on_small_levels(model, level, start, length, method, seed):
    problem = at_horizon(model, level, start, length, False)
    result = quietly(problem, method, samples=10**6, rng=seed)
    assume(result.plan.exact_relative_variance < 500)
    assert_agrees(result, rev.exact(problem).log_value, precision=0.03)


@pytest.mark.parametrize("family", [geometric, fork_join])
def test_the_mixture_has_polynomial_variance(family):
    runs = (quietly(family(n), "mixture", samples=50_000, rng=1) for n in (25, 200))
    small, large = (run.relative_variance for run in runs)
    assert large < 8 * small


def test_near_equal_servers_need_both_routes():
    model = rev.queues.fork_join(1, [2, 2.02])
    problem = rev.Transient(model, (0, 0), any_at(model, 30), steps=400)
    assert np.sort(assert_unbiased(problem).plan.weights)[-2] > 0.2
    assert not quietly(problem, "switching", samples=10**4, rng=1).reliable


def test_the_published_fork_join_scheme():
    problem, method = fork_join(6), rev.methods.Switching(weights=[0.8, 0.2])
    result = quietly(problem, method, samples=10**6, rng=1)
    assert result.plan.weights == (0.8, 0.2)
    assert_agrees(result, rev.exact(problem).log_value)


@pytest.mark.parametrize("method", ["tilt", "switching", "mce"])
def test_the_published_schemes_have_exponential_variance(method):
    runs = [quietly(geometric(n), method, samples=1000, rng=1) for n in (25, 50, 100)]
    logs = np.log([run.plan.exact_relative_variance for run in runs])
    assert logs[2] - logs[1] > 1.7 * (logs[1] - logs[0]) > 3
    assert not runs[-1].reliable
    assert "exponentially" in runs[-1].warnings[0]


@pytest.mark.parametrize("method", ["tilt", "switching", "mce"])
def test_the_exact_second_moment_is_the_sampled_one(method):
    result = quietly(geometric(5), method, samples=4 * 10**6, rng=1)
    assert result.relative_variance == pytest.approx(result.plan.exact_relative_variance, rel=0.1)


def test_coupled_queues_get_a_right_answer():
    model = rev.queues.tandem(1, [2, 4])
    assert_unbiased(
        rev.Transient(model, (0, 0), model.variables[1] >= 10, steps=80), rel_error=0.03
    )


def test_one_leap_from_the_empty_queue_can_beat_the_climb():
    model = rev.queues.geometric(idle_mean=0.9, busy_mean=-0.62)
    problem = rev.Transient(model, (9,), model.variables[0] >= 38, steps=200)
    assert assert_unbiased(problem, "mixture").relative_variance < 500
    assert rev.optimal_path(problem).switching_time == 199

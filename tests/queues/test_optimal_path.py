import math

import numpy as np
import pytest
import rareevent_rs as rev
from chains import overflow


def geometric(level, horizon=10):
    model = rev.queues.geometric(idle_mean=0.5, busy_mean=-0.3)
    start = (round(0.4 * level),)
    return rev.Transient(model, start, model.variables[0] >= level, steps=horizon * level)


def test_the_published_geometric_queue():
    path = rev.optimal_path(geometric(100))
    speed = np.diff(path.states[-2:, 0]) / np.diff(path.times[-2:])
    assert path.theta[0] == pytest.approx(0.35667, abs=1e-5)
    assert speed[0] == pytest.approx(0.42857, abs=1e-5)
    assert path.switching_time / 100 == pytest.approx(7.6667, abs=1e-4)
    assert path.critical_horizon / 100 == pytest.approx(7.2130, abs=1e-4)
    jumps, chances = path.tilts[(True,)]
    assert chances @ jumps[:, 0] == pytest.approx(speed[0])


def test_a_short_horizon_goes_straight():
    path = rev.optimal_path(geometric(100, horizon=7))
    assert path.switching_time == 0
    assert path.states[:, 0].tolist() == [40, 100]
    assert path.rate < rev.optimal_path(geometric(100, horizon=8)).rate


def batches(level):
    (q,) = rev.variables("q")
    arrive = rev.Transition(0.2, {q: rev.Geometric(0.5)})
    model = rev.Model([q], [arrive, rev.Transition(1, {q: -1}, when=q > 0)])
    return rev.Transient(model, (level // 2,), q >= level, time=1.0 * level)


def embedded(level):
    (q,) = rev.variables("q")
    arrivals = rev.Poisson(0.6)
    moves = [
        rev.Transition(1, {q: arrivals}, when=q == 0),
        rev.Transition(1, {q: arrivals - 1}, when=q > 0),
    ]
    return rev.Transient(rev.Model([q], moves), (0,), q >= level, steps=8 * level)


def forked(level):
    model = rev.queues.fork_join(1, [2, 3])
    return rev.Transient(model, (0, 0), model.variables[1] >= level, steps=8 * level)


def second_queue(level):
    model = rev.queues.jackson([1, 0.2], [3, 5], [[0, 0.9], [0.3, 0]])
    return rev.Stationary(model, model.variables[1] >= level, start=(0, 0))


@pytest.mark.parametrize("family", [geometric, batches, embedded, forked, second_queue])
def test_the_rate_is_the_exact_decay(family):
    exact, rough = (
        [f(family(n)).log_value for n in (20, 40)] for f in (rev.exact, rev.approximate)
    )
    assert exact[1] - exact[0] == pytest.approx(rough[1] - rough[0], abs=0.45)


def test_a_rise_along_a_face():
    path = rev.optimal_path(forked(30))
    assert path.states[-1, 1] == pytest.approx(30)
    assert rev.optimal_path(overflow(rev.queues.tandem(1, [2, 4]), 30)).states[-1].tolist() == [
        30,
        0,
    ]


def test_a_bent_rise_fills_one_queue_and_empties_it_into_the_other():
    model = rev.queues.tandem(1, [2, 4])
    path = rev.optimal_path(rev.Stationary(model, model.variables[1] >= 30, start=(0, 0)))
    assert path.rate == pytest.approx(30 * math.log(4))
    assert path.states == pytest.approx(np.array([[0, 0], [20, 0], [0, 30]]))
    assert path.thetas[0] == pytest.approx([math.log(2), 0])


def test_a_large_network():
    problem = overflow(rev.queues.tandem(1, [5] * 9 + [4] + [5] * 10), 60, "stationary")
    assert rev.optimal_path(problem).states[-1].tolist() == [0] * 9 + [60] + [0] * 10
    assert rev.approximate(problem).log_value == pytest.approx(-60 * math.log(4))


def test_other_models_are_refused():
    (q,) = rev.variables("q")
    model = rev.Model([q], [rev.Transition(1, {q: 1}), rev.Transition(q, {q: -1})])
    with pytest.raises(rev.NotApplicable, match="rates depend only on"):
        rev.optimal_path(rev.MeanTime(model, (0,), q >= 9))

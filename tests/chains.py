"""Markov models, and Hypothesis strategies for them, that several test files share."""

import numpy as np
import rareevent_rs as rev
from hypothesis import strategies as st
from support import numbers, seeds


def overflow(model, level, kind="hitting"):
    total, empty = sum(model.variables), (0,) * len(model.variables)
    if kind == "hitting":
        return rev.Hitting(model, (1, *empty[1:]), total >= level, before=total == 0)
    if kind == "stationary":
        return rev.Stationary(model, total >= level, start=empty)
    return rev.MeanTime(model, empty, total >= level)


def repairable(failure_rates, units=4):
    """The model, and the condition that all but one unit of some kind are down."""
    down = rev.variables([f"down{k}" for k in range(len(failure_rates))])
    pairs = zip(down, failure_rates, strict=True)
    failures = [rev.Transition((units - x) * rate, {x: 1}) for x, rate in pairs]
    model = rev.Model(down, failures + [rev.Transition(x, {x: -1}) for x in down])
    return model, rev.maximum(0, *down) >= units - 1


def random_rates(size, seed):
    """A chain that mostly falls towards state 0, with some long moves down and short ones up."""
    rng = np.random.default_rng(seed)
    rates = np.tril(rng.exponential(size=(size, size)) * (rng.random((size, size)) < 0.3), -1)
    rates += np.diag(rng.uniform(0.5, 2, size - 1), -1) + np.diag(
        rng.uniform(0.05, 0.5, size - 1), 1
    )
    return rates + np.diag(rng.uniform(0, 0.02, size - 2) * (rng.random(size - 2) < 0.5), 2)


def _chain_problem(size, seed, kind):
    chain, target = rev.MarkovChain.from_rates(random_rates(size, seed)), [size - 1]
    if kind == "hitting":
        return rev.Hitting(chain, 0, target, before=[0])
    return (
        rev.Stationary(chain, target, start=0)
        if kind == "stationary"
        else rev.MeanTime(chain, 1, target)
    )


def _model_problem(arrival, service, servers, batch, level, kind):
    a, b = rev.variables("a b")
    model = rev.Model(
        [a, b],
        [
            rev.Transition(arrival, {a: rev.Discrete(range(1, batch + 1))}, when=a < 2 * level),
            rev.Transition(service * rev.minimum(a, servers), {a: -1, b: 1}, when=b < 2 * level),
            rev.Transition(4 + 0.1 * b, {b: -1}, when=b > 0),
        ],
    )
    return overflow(model, level, kind)


kinds = st.sampled_from(["hitting", "stationary", "mean time"])
chain_problems = st.builds(_chain_problem, st.integers(4, 9), seeds, kinds)
model_problems = st.builds(
    _model_problem,
    numbers(0.3, 1),
    numbers(2.5, 4),
    st.integers(1, 3),
    st.integers(1, 2),
    st.integers(4, 16),
    kinds,
)

"""Expressions, models, chains and their errors."""

import math
import pickle

import numpy as np
import pytest
import rareevent_rs as rev
from chains import overflow
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from support import quietly

a, b = rev.variables("a b")
WALK = rev.Model([a, b], [rev.Transition(1, {a: 1})])
FORMULAS = [
    "3 * a - b / 4 + 2",
    "abs(a - 2 * b) ** 1.5",
    "a // 3 + b % 4 - 7 % (abs(a) + 1)",
    "m.minimum(a, 2) * m.maximum(b, -1)",
    "m.where((a > 0) & ~(b == 2), a * b, 2.0 ** -b) + 100",
    "1 * ((a <= b) | (a != 1)) + 1 * (a >= 0) * (b < 0)",
]


@pytest.mark.parametrize("formula", FORMULAS)
@given(x=st.integers(-5, 5), y=st.integers(-5, 5))
def test_expressions_mean_what_they_do_in_numpy(formula, x, y):
    expression = eval(formula, {"a": a, "b": b, "m": rev})
    expected = eval(formula, {"a": np.int64(x), "b": np.int64(y), "m": np})
    value = rev.exact(rev.ExpectedSum(WALK, (x, y), expression + 1000, until=True)).value
    assert value == pytest.approx(expected + 1000)
    reread = eval(repr(expression), {"a": a, "b": b, **vars(rev)})
    assert rev.exact(rev.ExpectedSum(WALK, (x, y), reread + 1000, until=True)).value == value


@pytest.mark.parametrize(
    "write",
    [lambda: a > 0 and b > 0, lambda: a > 0 or b > 0, lambda: 0 < a < 5, lambda: max(a, 1)],
)
def test_python_logic_shows_the_mend(write):
    with pytest.raises(TypeError, match=r"\(0 < a\) & \(a < 5\)"):
        write()


def test_thousands_of_terms_work_and_deep_nesting_is_refused():
    wide = sum(rev.minimum(a, k) * (b + 1) for k in range(3000))
    assert rev.exact(rev.ExpectedSum(WALK, (2, 0), wide, until=True)).value == pytest.approx(5997)
    assert len(repr(wide)) < 500
    assert pickle.loads(pickle.dumps(wide))._size == wide._size

    def nest(step, times):
        deep = a
        for _ in range(times):
            deep = step(deep)
        return deep

    assert len(repr(pickle.loads(pickle.dumps(nest(abs, 99))))) < 500
    with pytest.raises(ValueError, match="nested at most 100"):
        nest(abs, 100_000)
    with pytest.raises(ValueError, match="1,000,000 operations"):
        nest(lambda x: rev.where(x > 0, x, x), 45)


def test_a_network_typed_by_hand_is_the_same_model():
    by_hand = rev.Model(
        [a, b],
        [
            rev.Transition(1, {a: 1}),
            rev.Transition(4.5 * rev.minimum(a, 1), {a: -1, b: 1}),
            rev.Transition(rev.where(b == 0, 0, 4.5), {b: -1}),
        ],
    )
    assert by_hand._face_rates == rev.queues.tandem(1, [4.5, 4.5])._face_rates
    assert rev.Model([a], [rev.Transition(rev.minimum(a, 2), {a: -1})])._face_rates is None
    ours, theirs = (
        rev.estimate(overflow(m, 20), rng=1) for m in (by_hand, rev.queues.tandem(1, [4.5] * 2))
    )
    assert ours.log_value == theirs.log_value


def test_models_pickle_and_print():
    model = rev.queues.geometric(idle_mean=0.5, busy_mean=-0.3)
    copy = pickle.loads(pickle.dumps(model))
    (q,) = model.variables
    assert rev.Hitting(copy, {q: 1}, q >= 9) == rev.Hitting(model, {"q": 1}, q >= 9)
    assert repr(rev.queues.mm1(1, 2)) == (
        "Model([q], [\n    Transition(1, {q: 1}),\n    Transition(2, {q: -1}, when=q > 0),\n])"
    )


@pytest.mark.parametrize(
    ("jump", "chance"),
    [
        (stats.poisson(3), stats.poisson(3).sf(39)),
        (rev.Geometric(0.5) - 2, 0.5**41),
        (rev.Binomial(30, 0.1) + rev.Binomial(20, 0.1), stats.binom(50, 0.1).sf(39)),
        (rev.Mixture([rev.Constant(1), 40 * rev.Bernoulli(0.25)], [0.5, 0.5]), 0.125),
    ],
)
def test_random_increments(jump, chance):
    model = rev.Model([a], [rev.Transition(1, {a: jump})])
    assert rev.exact(rev.Hitting(model, 0, a >= 40, steps=1)).value == pytest.approx(
        chance, rel=1e-9, abs=0
    )


def test_dense_sparse_and_rate_matrices_agree():
    matrix = np.array([[0, 0.9, 0.1], [0.5, 0.25, 0.25], [0, 0, 1]])
    chains = [
        rev.MarkovChain(matrix.tolist()),
        rev.MarkovChain(sparse.coo_matrix(matrix)),
        rev.MarkovChain.from_rates(matrix - np.eye(3)),
        pickle.loads(pickle.dumps(rev.MarkovChain(matrix))),
    ]
    for chain, target in zip(
        chains, [{2}, np.array([False, False, True]), 2, range(2, 3)], strict=True
    ):
        assert rev.exact(rev.Hitting(chain, 0, target, before=[0])).value == pytest.approx(0.4)
        assert rev.exact(rev.MeanTime(chain, 0, target)).value == pytest.approx(5.5)


def falling(rate=1, increment=-1):
    model = rev.Model([a], [rev.Transition(1, {a: 1}), rev.Transition(rate, {a: increment})])
    return rev.Hitting(model, (1,), a >= 8, before=a == 0)


@pytest.mark.parametrize("solve", [rev.exact, rev.estimate, lambda x: quietly(x, "crude")])
@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (falling(3 - a), r"transition 1, Transition\(-a \+ 3.*negative.*\(a=4\)"),
        (falling((a - 3) / (a - 3)), r"transition 1.*NaN.*\(a=3\)"),
        (falling(increment=a / -2), r"transition 1.*-0.5.*not an integer.*\(a=1\)"),
        (falling(increment=-1e6 * a * a), r"transition 1.*overflow.*\(a="),
    ],
)
def test_a_fault_names_its_transition_and_state(problem, message, solve):
    with pytest.raises(ValueError, match=message):
        solve(problem)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: rev.Transition(-1, {a: 1}), ValueError, "rate must not be negative"),
        (lambda: rev.Transition(math.nan, {a: 1}), ValueError, "rate .* NaN"),
        (lambda: rev.Transition(1, {a: 0.5}), ValueError, "increment of a must be a whole"),
        (lambda: rev.Transition(1, {a: rev.Normal()}), ValueError, "integer values"),
        (lambda: rev.Transition(1, {a: rev.Geometric(1e-6)}), ValueError, "too many likely"),
        (lambda: rev.Transition(1, {"a": 1}), TypeError, "map variables"),
        (lambda: rev.Transition(lambda s: 1, {a: 1}), TypeError, "not a function"),
        (lambda: rev.Transition(1, {a: 1}, when=a), TypeError, "when must be a condition"),
        (lambda: a > 1 | b, TypeError, "brackets"),
        (
            lambda: rev.Model([a], [rev.Transition(b, {a: 1})]),
            ValueError,
            "transition 0.*variable b",
        ),
        (lambda: rev.Model([a, a], WALK.transitions), ValueError, "distinct"),
        (
            lambda: rev.Hitting(rev.queues.mm1(1, 2), 0, rev.variables("q")[0] > 3),
            ValueError,
            "target uses",
        ),
        (lambda: rev.Hitting(WALK, (0,), a > 3), ValueError, "start must have 2 entries"),
        (lambda: rev.Hitting(WALK, (0, 0), a > 3, steps=1, time=1), ValueError, "not both"),
        (lambda: rev.MarkovChain([[1, 0], [0.5, 0.4]]), ValueError, "row 1 of P .* 0.9"),
        (lambda: rev.MarkovChain([[1.5, -0.5], [0, 1]]), ValueError, r"P\[0, 1\]"),
        (lambda: rev.MarkovChain([[1, 0]]), ValueError, "square"),
        (lambda: rev.MarkovChain.from_rates([[-1, 2], [1, -1]]), ValueError, "row 0 of Q"),
        (lambda: rev.Hitting(rev.MarkovChain(np.eye(2)), 0, [2]), ValueError, "target has state 2"),
        (lambda: rev.Hitting(rev.MarkovChain(np.eye(2)), 0, [1], time=1), ValueError, "steps"),
        (lambda: rev.queues.jackson([1], [2], [[1.5]]), ValueError, "row 0 of routing"),
    ],
)
def test_bad_input_names_its_cause(make, error, message):
    with pytest.raises(error, match=message):
        make()

"""Two tails, and unions and intersections of coordinate events."""

import itertools
import math

import numpy as np
import pytest
import rareevent_rs as rev
from hypothesis import given
from hypothesis import strategies as st
from rareevent_rs.methods import Mixed, Mixture, Subsolution
from scipy import optimize, stats
from support import (
    assert_agrees,
    assert_unbiased,
    fewer,
    level_at,
    light_laws,
    numbers,
    quietly,
    seeds,
    simple_laws,
)

TWO_TAIL_METHODS = [
    "mixture",
    "mce",
    "subsolution",
    Mixed(),
    Mixed(components="tilt", allocation="random", weights="mce"),
]
few = fewer(3)


def two_tails(law, n, up, down):
    return rev.SumTail(law, n, above=level_at(law, n, up), below=level_at(law, n, -down))


@pytest.mark.parametrize("method", TWO_TAIL_METHODS, ids=repr)
@few
@given(law=light_laws, n=st.integers(2, 40), up=numbers(1, 7), down=numbers(1, 7), seed=seeds)
def test_two_tails_are_unbiased(method, law, n, up, down, seed):
    problem = two_tails(law, n, up, down)
    assert_unbiased(problem, method, rng=seed)


@few
@given(simple_laws, st.integers(20, 60), numbers(1, 4), numbers(1, 4), seeds)
def test_dupuis_wang_is_unbiased(law, n, up, down, seed):
    problem = two_tails(law, n, up, down)
    result = quietly(problem, "dupuis-wang", rng=seed, rel_error=0.015)
    if not result.plan._traits.cautions:
        assert_agrees(result, rev.exact(problem).log_value)


def test_a_tail_at_the_end_of_a_lattice_does_not_starve_the_other():
    problem = rev.SumTail(rev.Geometric(0.86), 22, above=32, below=22)
    assert_unbiased(problem, "subsolution")
    assert not quietly(problem, "dupuis-wang", rng=1).reliable


@pytest.mark.parametrize(
    "method", [Mixed(weights=[0.9, 0.1]), Mixture(weights=[0.2, 0.8]), Subsolution(delta=0.05)]
)
def test_options_stay_unbiased(method):
    assert_unbiased(two_tails(rev.Laplace(), 30, 4, 4), method)


def test_efficiency_for_two_tails():
    def variance(method, n):
        problem = rev.SumTail(rev.Normal(), n, above=0.5 * n, below=-0.5001 * n)
        return rev.estimate(problem, method, samples=40_000, rng=1).relative_variance

    assert variance("mixed", 1600) < 1.5
    assert variance("mce", 1600) < 2.5
    for method in ("mixture", "subsolution"):
        assert variance(method, 1600) < 5 * variance(method, 100)


def test_fixed_allocation_has_a_smaller_error_bar_that_is_still_true():
    problem, truth = two_tails(rev.Normal(), 5, 5, 3), rev.exact(two_tails(rev.Normal(), 5, 5, 3))
    fixed, random = (Mixed(allocation=x, weights=[0.7, 0.3]) for x in ("deterministic", "random"))
    runs = [rev.estimate(problem, fixed, samples=3000, rng=s, threads=1) for s in range(400)]
    scores = [(run.value - truth.value) / run.std_error for run in runs]
    assert 0.85 < np.std(scores) < 1.15
    assert runs[0].rel_error < 0.7 * rev.estimate(problem, random, samples=3000, rng=1).rel_error


def test_programme_weights_match_the_gaussian_formula():
    alpha, epsilon, n = 2 / 3, 0.05, 50

    def equation(z):
        return (z + (1 + epsilon) * alpha**2 * n) * math.exp(epsilon * z) + z + alpha**2 * n

    expected = 1 / (1 + math.exp(epsilon * optimize.brentq(equation, -100, 0)))
    problem = rev.SumTail(rev.Normal(), n, above=alpha * n, below=-(1 + epsilon) * alpha * n)
    plan = rev.estimate(problem, Mixed(weights="mce"), rng=1).plan
    assert plan.shares[0] == pytest.approx(expected, rel=1e-9)


def test_one_tilt_is_unreliable_only_where_it_neglects_a_route():
    trap = rev.SumTail(stats.norm(3, 1), 100, below=249.99, above=350)
    with pytest.warns(rev.ReliabilityWarning, match="neglects"):
        result = rev.estimate(trap, "tilt", samples=50_000, rng=1)
    assert not result.reliable
    assert result.ci(0.999).high < 0.6 * rev.exact(trap).value
    assert assert_unbiased(two_tails(rev.Normal(), 100, 9, 5), "tilt").plan.theta < 0


def test_two_tails_at_their_edges():
    assert rev.estimate(rev.SumTail(rev.Normal(), 3, above=1, below=1)).value == 1
    assert rev.estimate(rev.SumTail(0.1 * rev.Poisson(1), 3, above=0.4, below=0.3)).value == 1
    assert_unbiased(rev.SumTail(rev.Poisson(1), 3, above=5, below=3))
    assert_unbiased(rev.SumTail(rev.Exponential(), 3, above=40, below=-1))
    assert_unbiased(rev.SumTail(rev.Lognormal(), 4, above=300, below=0.2))


def plane(correlation):
    return stats.multivariate_normal([0.3, -1], [[4, 2 * correlation], [2 * correlation, 1]])


@pytest.mark.parametrize(
    ("require", "method"), [("any", "mce"), ("any", "mixture"), ("all", "mce"), ("all", "tilt")]
)
@few
@given(
    rho=numbers(-0.8, 0.98), n=st.integers(1, 50), x=numbers(0.5, 7), y=numbers(0.5, 7), seed=seeds
)
def test_gaussian_plane_is_unbiased(require, method, rho, n, x, y, seed):
    levels = {"above": [0.3 * n + 2 * x * n**0.5, np.inf], "below": [-np.inf, -n - y * n**0.5]}
    problem = rev.SumTail(plane(-rho), n, require=require, **levels)
    assert_unbiased(problem, method, rng=seed, rel_error=0.02)


@few
@given(st.lists(simple_laws, min_size=2, max_size=4), st.sampled_from(["any", "all"]), seeds)
def test_independent_coordinates_are_unbiased(laws, require, seed):
    levels = [level_at(law, 20, 5) for law in laws]
    assert_unbiased(rev.SumTail(rev.Independent(laws), 20, above=levels, require=require), rng=seed)


@pytest.mark.parametrize(
    ("require", "method"), [("any", "mce"), ("any", "mixture"), ("all", "mce"), ("all", "tilt")]
)
@pytest.mark.parametrize("levels", [(15, 17), (30, 0), (-5, 19)])
def test_rows_against_enumeration(require, method, levels):
    rows, probs, n = np.array([[1, 0], [0, 1], [1, 1], [-1, -1]]), [0.2, 0.2, 0.1, 0.5], 30
    counts = [(*c, n - sum(c)) for c in itertools.product(range(n + 1), repeat=3) if sum(c) <= n]
    inside = getattr(np, require)(np.array(counts) @ rows >= levels, axis=1)
    truth = stats.multinomial(n, probs).pmf(counts)[inside].sum()
    problem = rev.SumTail(rev.Discrete(rows, probs), n, above=levels, require=require)
    assert_agrees(rev.estimate(problem, method, rng=1), math.log(truth))


def test_twelve_correlated_coordinates():
    """With equal correlations, the coordinates are independent given a common factor."""
    d, rho, z = 12, 0.5, 6.0
    law = rev.MultivariateNormal(np.zeros(d), rho + (1 - rho) * np.eye(d))
    common = np.linspace(-10, 15, 5001)
    passes = stats.norm.sf((z - rho**0.5 * common) / (1 - rho) ** 0.5)
    chances = {
        "all": passes**d,
        "any": passes * ((1 - passes[:, None]) ** np.arange(d)).sum(axis=1),
    }
    for require, chance in chances.items():
        truth = (stats.norm.pdf(common) * chance).sum() * 0.005
        result = rev.estimate(
            rev.SumTail(law, 25, above=5 * z, require=require), rel_error=0.02, rng=1
        )
        assert_agrees(result, math.log(truth))


@pytest.mark.parametrize("require", ["any", "all"])
def test_state_dependent_tilts_keep_the_variance_bounded_in_the_plane(require):
    problem = rev.SumTail(plane(0.3), 1600, above=[1.5 * 1600, -0.4 * 1600], require=require)
    assert rev.estimate(problem, "mce", samples=20_000, rng=1).relative_variance < 9


def test_degenerate_vectors():
    same = rev.MultivariateNormal([0, 0], [[1, 1], [1, 1]])
    for require in ("any", "all"):
        assert_unbiased(rev.SumTail(same, 9, above=[15, 16], require=require))
    opposed = rev.MultivariateNormal([0, 0], [[1, -1], [-1, 1]])
    assert rev.estimate(rev.SumTail(opposed, 9, above=[1, 1], require="all")).value == 0
    either = rev.Discrete([[1, 0], [0, 1]])
    assert rev.estimate(rev.SumTail(either, 10, above=[6, 6], require="all")).value == 0
    result = rev.estimate(rev.SumTail(either, 10, above=[7, 3], require="all"), rng=1)
    assert_agrees(result, math.log(120 / 1024))


def test_vector_laws():
    law = 2 * rev.MultivariateNormal([1, 0], [[1, 0.5], [0.5, 2]]) - [0, 1]
    draws = law.tilt([0.25, 0]).sample(200_000, rng=1)
    assert draws.mean(axis=0) == pytest.approx([3, -0.5], abs=0.03)
    assert np.cov(draws.T) == pytest.approx(law.cov, abs=0.1)
    pair = rev.Independent([rev.Exponential(), stats.poisson(2)])
    assert (pair - pair).cov.tolist() == [[2, 0], [0, 4]]
    assert pair.cgf([2, 0]) == math.inf


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rev.MultivariateNormal([0, 0], [[1, 2], [2, 1]]), "semidefinite"),
        (lambda: rev.MultivariateNormal([0, 0], [[1, 0], [0.5, 1]]), "symmetric"),
        (lambda: rev.MultivariateNormal([0, 0], [[1]]), "2 by 2"),
        (lambda: rev.SumTail(plane(0), 3, above=[1, 2, 3]), "each of the 2 coordinates"),
        (lambda: rev.SumTail(plane(0), 3, above=1, require="both"), "require must be"),
        (lambda: rev.SumTail(plane(0), 3, above=1, below=0, require="all"), "one level"),
        (lambda: rev.estimate(rev.SumTail(plane(0), 3, above=9), "mixed"), "overlap.*mixture"),
        (lambda: rev.estimate(rev.SumTail(plane(0), 3, above=9), Mixture(weights=[1])), "2 levels"),
        (lambda: Mixed(weights=[1, 0]), "positive"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()

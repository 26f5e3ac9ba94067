"""Splitting on Markov models."""

import math

import numpy as np
import pytest
import rareevent_rs as rev
from chains import chain_problems, model_problems, overflow, random_rates, repairable
from hypothesis import given
from hypothesis import strategies as st
from rareevent_rs.methods import AMS, GDPR, FixedEffort, Restart
from support import assert_agrees, assert_unbiased, fewer, numbers, quietly, seeds

METHODS = ["gdpr", "restart", "fixed-effort", "ams"]
TANDEM = rev.queues.tandem(1, [4.5, 4.5])
A, B = TANDEM.variables
GAMMA = math.log(4.5)


@pytest.mark.parametrize("method", METHODS)
@fewer(6)
@given(problem=chain_problems | model_problems, seed=seeds)
def test_unbiased(method, problem, seed):
    assert_unbiased(problem, method, rng=seed, rel_error=0.025)


@fewer(2)
@given(st.permutations(range(6)), numbers(1, 3), st.sampled_from(range(4)), st.booleans(), seeds)
def test_unbiased_under_any_importance_function(order, rate, kind, stationary, seed):
    """The scores are a random order of the states, so they tie nothing to the target."""
    chain = rev.MarkovChain.from_rates(random_rates(6, seed) + np.eye(6, k=1))
    problem = (
        rev.Stationary(chain, [5], start=0)
        if stationary
        else rev.Hitting(chain, 1, [5], before=[0])
    )
    method = [
        GDPR(order, thresholds=[1, 3, 4], rates=rate),
        Restart(order, thresholds=[2, 5], rates=[2, 3]),
        FixedEffort(order, thresholds=[1, 3, 4], particles=5),
        AMS(np.floor_divide(order, 2), particles=3),
    ][kind]
    assert_unbiased(problem, method, rng=seed)


@pytest.mark.parametrize("method", ["gdpr", "restart"])
@pytest.mark.parametrize(
    "problem",
    [
        rev.Transient(TANDEM, (0, 0), A + B >= 12, steps=60),
        rev.Transient(TANDEM, (3, 0), A + B >= 10, time=4),
        rev.Hitting(TANDEM, (0, 0), A + B >= 12, time=30),
        rev.MeanTime(TANDEM, (2, 2), (A >= 14) | (B >= 15)),
        rev.ExpectedSum(TANDEM, (1, 0), (A + B >= 12) * B, until=A + B == 0),
        rev.ExpectedSum(TANDEM, (1, 0), 2.0 ** rev.minimum(3 * (A + B - 12), 0), until=A + B == 0),
    ],
    ids=range(6),
)
def test_every_kind_of_question(problem, method):
    assert_unbiased(problem, method, rel_error=0.03)


@pytest.mark.parametrize("services", [[4.5, 4.5], [3, 5], [5, 3]])
def test_the_tandems_subsolution_is_found(services):
    plan = quietly(overflow(rev.queues.tandem(1, services), 30), "gdpr", samples=10).plan
    slope = math.log(min(services))
    assert plan.source == "subsolution"
    assert plan.pieces.ravel() == pytest.approx([slope, slope, 30 * slope], rel=1e-5)
    assert 0.5 < min(plan.rates / min(services)) <= max(plan.rates / min(services)) < 1 + 1e-5


@pytest.mark.parametrize(
    ("model", "target"),
    [
        (rev.queues.tandem(1, [3, 4.5]), lambda a, b: b >= 14),
        (rev.queues.fork_join(1, [2, 3]), lambda a, b: (a >= 25) | (b >= 16)),
        (rev.queues.jackson([1, 0.5], [5, 4], [[0, 0.6], [0.3, 0]]), lambda a, b: a + 2 * b > 30),
    ],
)
def test_subsolutions_for_other_networks_and_targets(model, target):
    problem = rev.Hitting(model, (1, 0), target(*model.variables), before=sum(model.variables) == 0)
    assert assert_unbiased(problem, "gdpr", rel_error=0.03).plan.source == "subsolution"


def test_work_and_variance_grow_polynomially_under_a_subsolution():
    short, long = (
        rev.estimate(overflow(TANDEM, n), "gdpr", samples=100_000, rng=1) for n in (12, 48)
    )
    assert long.steps < 4**2 * short.steps
    assert long.relative_variance < 4**2 * short.relative_variance


def test_a_generating_function_and_its_check():
    problem, ideal = overflow(TANDEM, 20), rev.maximum(GAMMA * (20 - A - B), 0)
    assert_unbiased(problem, GDPR(generating_function=ideal, delta=0.9), rel_error=0.03)
    full, half, steep = (rev.check_subsolution(problem, factor * ideal) for factor in (1, 0.5, 1.6))
    assert (full.is_subsolution, half.is_subsolution, steep.is_subsolution) == (True, True, False)
    assert (full.efficiency, half.efficiency) == pytest.approx((1.05, 0.78), abs=0.03)
    assert "not a subsolution" in repr(steep)
    with pytest.raises(rev.NotApplicable, match=r"not a subsolution.*explode"):
        rev.estimate(problem, GDPR(generating_function=1.6 * ideal))


def test_the_check_finds_a_failure_that_is_only_on_a_boundary():
    """Inside, slack in the first queue pays for a slope in the second that is too steep."""
    network = rev.queues.jackson([1, 1], [2, 4], [[0, 0], [0, 0]])
    a, b = network.variables
    problem = rev.Hitting(network, (1, 0), b >= 20, before=a + b == 0)
    assert rev.check_subsolution(problem, -math.log(4) * b).is_subsolution
    check = rev.check_subsolution(problem, -0.35 * a - 1.42 * b)
    assert {state[0] for state, _ in check.failures} == {0}


def test_the_plan_shows_a_poor_importance_function():
    method = Restart(A + B, thresholds=range(2, 9), rates=2)
    plan = assert_unbiased(overflow(TANDEM, 9), method, rel_error=0.03).plan
    assert plan.crossing_probabilities[3:] == pytest.approx(0.3, abs=0.1)
    assert plan.populations[-1] < 0.1 * plan.populations[0]


@pytest.mark.parametrize(
    ("problem", "method", "message"),
    [
        (overflow(TANDEM, 40), GDPR(A + B, thresholds=range(2, 40), rates=10**4), "explodes"),
        (overflow(TANDEM, 40), GDPR(A + B, thresholds=range(2, 40), rates=1.1), "Raise the rates"),
        (overflow(TANDEM, 40), AMS(0 * A), "flat"),
        (overflow(TANDEM, 40), GDPR(rev.minimum(A + B, 5)), "score of 5.*flat"),
    ],
    ids=range(4),
)
def test_trouble_ends_with_advice(problem, method, message):
    with pytest.raises(rev.NotApplicable, match=message):
        rev.estimate(problem, method, rng=1)


def test_a_rare_transition_points_to_importance_sampling():
    model, failed = repairable([1e-9])
    with pytest.raises(rev.NotApplicable, match="zva"):
        rev.estimate(rev.MeanTime(model, 0, failed), "ams", rng=1)


@pytest.mark.parametrize("method", METHODS)
def test_threads_storage_and_resuming(method):
    problem = overflow(TANDEM, 6, "stationary")
    stored = rev.Estimate.from_json(
        quietly(problem, method, samples=150, rng=1, threads=1).to_json()
    )
    longer = quietly(problem, samples=700, resume=stored)
    assert longer == quietly(problem, method, samples=700, rng=1, threads=3)


def test_far_below_the_float_range():
    problem = overflow(rev.queues.mm1(1, 30), 230)
    assert_agrees(
        rev.estimate(problem, "gdpr", rel_error=0.09, rng=1),
        rev.exact(problem).log_value,
        precision=0.09,
    )


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Restart(A, thresholds=[1, 2], rates=2.5), "whole numbers"),
        (lambda: GDPR(A, thresholds=[2, 1]), "rise strictly"),
        (lambda: GDPR(thresholds=[1]), "importance"),
        (lambda: GDPR(A, rates=2), "needs thresholds"),
        (lambda: GDPR(A, generating_function=B), "or importance"),
        (lambda: AMS(particles=1), "particles"),
    ],
)
def test_bad_options(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


@pytest.mark.parametrize("kind", [GDPR, rev.methods.AMS, rev.methods.FixedEffort])
@pytest.mark.parametrize("pole", [0, 3])
def test_an_infinite_score_is_not_the_target(kind, pole):
    queue = rev.queues.mm1(1, 2)
    (q,) = queue.variables
    assert_unbiased(overflow(queue, 6), kind(1 / abs(q - pole)), rel_error=0.02)

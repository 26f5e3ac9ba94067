"""The experiments of the published methods: their parameters, and what they claim."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import rareevent_rs as rev
from rareevent_rs.methods import GDPR, MCE, BlanchetGlynn, CrossEntropy, Method, Mixed, Switching

# The verdicts on growth that bear a claim out.
BOUNDED = ("bounded",)
EFFICIENT = ("bounded", "polynomial")
NO_CLAIM = ()


class Experiment(NamedTuple):
    name: str
    source: str
    parameters: str
    family: Callable[[int], rev.Problem]
    sizes: Sequence[int]
    claims: Sequence[tuple[str | Method | Callable[[int], Method], tuple[str, ...]]]
    """Each method, or a function of the size that gives it, with what is claimed of it."""
    samples: int = 10_000
    largest_exact: float = math.inf
    published: Sequence[str] = ()
    """The estimates that were printed, by size."""


RIDDER = (
    "Ridder, Rubinstein and Taimre, Minimum cross-entropy methods for rare-event simulation (2012)"
)
TAIMRE = "Taimre, State-dependent importance sampling schemes via minimum cross-entropy"
TUFFIN = (
    "Ridder and Tuffin, Efficiency of the cross-entropy method for Markov chain problems (2010)"
)
DEAN = "Dean, A generalised DPR algorithm for rare event simulation (2008)"
DORSMAN = "Dorsman and Mandjes, Stochastic simulation (2017)"

LENGTHS = (50, 100, 250, 500, 1000)
COXIAN = rev.PhaseType([1, 0], [[-1, 0.5], [0, -1]])
PLANE = rev.MultivariateNormal([-0.2, -0.1], [[1, 0.8], [0.8, 1]])
GEOMETRIC = rev.queues.geometric(idle_mean=0.5, busy_mean=-0.3)
FORK = rev.queues.fork_join(1, [1.5, 2])
MM1 = rev.queues.mm1(0.8, 1)
TANDEM = rev.queues.tandem(1, [4.5, 4.5])
TOTAL = sum(TANDEM.variables)
ONE_TAIL = [("tilt", EFFICIENT), ("mce", EFFICIENT)]
TWO_TAILS = [
    ("mixed", EFFICIENT),
    (Mixed(components="tilt"), EFFICIENT),
    ("dupuis-wang", NO_CLAIM),
    ("subsolution", NO_CLAIM),
    ("tilt", NO_CLAIM),
]


def deans_scheme(n: int) -> Method:
    return GDPR(generating_function=rev.maximum(math.log(4.5) * (n - TOTAL), 0), delta=1)


EXPERIMENTS = [
    Experiment(
        "gaussian",
        RIDDER,
        "Standard normal jumps; the level is 2n/3.",
        lambda n: rev.SumTail(rev.Normal(), n, above=2 * n / 3),
        LENGTHS,
        [
            ("tilt", EFFICIENT),
            (MCE(last_jump=False), EFFICIENT),
            ("mce", BOUNDED),
            ("blanchet-glynn", BOUNDED),
        ],
    ),
    Experiment(
        "always-steered",
        TAIMRE,
        "Standard normal jumps; the level is 2n/3. Two methods steer a walk that is ahead, too.",
        lambda n: rev.SumTail(rev.Normal(), n, above=2 * n / 3),
        LENGTHS,
        [
            ("mce", NO_CLAIM),
            (MCE(equality=True), NO_CLAIM),
            (BlanchetGlynn(always_tilt=True), BOUNDED),
        ],
        samples=5000,
    ),
    Experiment(
        "laplace",
        RIDDER,
        "Laplace jumps with variance 2; the level is n.",
        lambda n: rev.SumTail(rev.Laplace(), n, above=n),
        LENGTHS,
        ONE_TAIL,
    ),
    Experiment(
        "double-coxian",
        RIDDER,
        "The difference of two Coxian jumps, with rates of our own choice; the level is 1.5n.",
        lambda n: rev.SumTail((COXIAN - COXIAN) * math.sqrt(3 / COXIAN.variance), n, above=1.5 * n),
        LENGTHS,
        ONE_TAIL,
    ),
    Experiment(
        "heavy-tails",
        RIDDER,
        "Five Weibull terms of shape 0.5, our own choice; the size is the level.",
        lambda level: rev.SumTail(rev.Weibull(0.5), 5, above=level),
        (100, 400, 1600),
        [
            ("hazard-twist", EFFICIENT),
            ("correlated-hazard-twist", EFFICIENT),
            ("asmussen-kroese", NO_CLAIM),
        ],
        samples=20_000_000,
    ),
    Experiment(
        "two-gaussian-tails",
        RIDDER,
        "Normal jumps with mean 3 and variance 1; the levels are 2.4999n and 3.5n.",
        lambda n: rev.SumTail(rev.Normal(3, 1), n, below=2.4999 * n, above=3.5 * n),
        LENGTHS,
        TWO_TAILS,
    ),
    Experiment(
        "two-laplace-tails",
        RIDDER,
        "Laplace jumps; the levels are -1.25n and n.",
        lambda n: rev.SumTail(rev.Laplace(), n, below=-1.25 * n, above=n),
        LENGTHS,
        TWO_TAILS,
    ),
    Experiment(
        "two-sided",
        TAIMRE,
        "Standard normal jumps; the levels are -0.7n and 2n/3.",
        lambda n: rev.SumTail(rev.Normal(), n, below=-0.7 * n, above=2 * n / 3),
        LENGTHS,
        [(Mixed(weights="mce", allocation="random"), NO_CLAIM), ("mixture", NO_CLAIM)],
        samples=5000,
    ),
    Experiment(
        "geometric-queue",
        RIDDER,
        "Mean jumps 0.5 when idle and -0.3 when busy; from 0.4n to n or more in 10n steps. "
        "D(i) is `tilt`, D(ii) is `switching` and D(iii) is `mce`.",
        lambda n: rev.Transient(GEOMETRIC, 2 * n // 5, GEOMETRIC.variables[0] >= n, steps=10 * n),
        (10, 25, 50, 100, 500),
        [("tilt", NO_CLAIM), ("switching", EFFICIENT), ("mce", EFFICIENT), ("mixture", NO_CLAIM)],
        samples=30_000,
    ),
    Experiment(
        "plane",
        RIDDER,
        "Normal jumps with means -0.2 and -0.1 and correlation 0.8, our own choice; either 0.5n "
        "or 0.62n is to be reached.",
        lambda n: rev.SumTail(PLANE, n, above=[0.5 * n, 0.62 * n]),
        LENGTHS,
        [("mixture", EFFICIENT), ("mce", NO_CLAIM)],
    ),
    Experiment(
        "fork-join",
        RIDDER,
        "Rates 1, 1.5 and 2; from empty to n or 1.2n in 10n steps.",
        lambda n: rev.Transient(
            FORK, (0, 0), (FORK.variables[0] >= n) | (FORK.variables[1] >= 1.2 * n), steps=10 * n
        ),
        (25, 50, 100, 250, 500),
        [(Switching(weights=[0.8, 0.2]), EFFICIENT), ("mixture", NO_CLAIM)],
        samples=50_000,
        largest_exact=100,
    ),
    Experiment(
        "mm1",
        TUFFIN,
        "Rates 0.8 and 1; from 1 to n before 0. Cross-entropy learns from a cold start.",
        lambda n: rev.Hitting(MM1, 1, MM1.variables[0] >= n, before=MM1.variables[0] == 0),
        (25, 50, 100),
        [(CrossEntropy(cold_start=True), EFFICIENT)],
    ),
    Experiment(
        "tandem-hitting",
        DEAN,
        "Rates 1, 4.5 and 4.5; from (1, 0) to a total of n before empty.",
        lambda n: rev.Hitting(TANDEM, (1, 0), n <= TOTAL, before=TOTAL == 0),
        (30, 40, 50),
        [(deans_scheme, EFFICIENT)],
        samples=100_000,
        published=("2.63e-18", "1.06e-24", "3.83e-31"),
    ),
    Experiment(
        "tandem-stationary",
        DEAN,
        "The same network; the share of time with a total of n or more.",
        lambda n: rev.Stationary(TANDEM, n <= TOTAL, start=(0, 0)),
        (20, 30, 40),
        [(deans_scheme, EFFICIENT)],
        samples=100_000,
        published=("1.55e-12", "6.39e-19", "2.34e-25"),
    ),
    Experiment(
        "siegmund",
        DORSMAN,
        "Exponential jumps up at rate 2 and down at rate 1, our own choice; the size is the level.",
        lambda level: rev.LevelCrossing(rev.Exponential(2) - rev.Exponential(1), level),
        (10, 40, 160),
        [("siegmund", BOUNDED)],
    ),
]

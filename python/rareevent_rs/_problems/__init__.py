"""Statements of what is to be estimated. They know no method."""

from .base import Problem, check_problem
from .crossing import Crossing, LevelCrossing, Ruin
from .exceedance import Exceedance
from .markov import ExpectedSum, Hitting, MarkovProblem, MeanTime, Stationary, Transient
from .sum_tail import SumTail
from .tail import Tail

__all__ = [
    "Crossing",
    "Exceedance",
    "ExpectedSum",
    "Hitting",
    "LevelCrossing",
    "MarkovProblem",
    "MeanTime",
    "Problem",
    "Ruin",
    "Stationary",
    "SumTail",
    "Tail",
    "Transient",
    "check_problem",
]

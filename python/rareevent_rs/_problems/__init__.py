"""Statements of what is to be estimated. They know no method."""

from .base import Problem, check_problem
from .crossing import Crossing, LevelCrossing, Ruin
from .exceedance import Exceedance
from .sum_tail import SumTail
from .tail import Tail

__all__ = [
    "Crossing",
    "Exceedance",
    "LevelCrossing",
    "Problem",
    "Ruin",
    "SumTail",
    "Tail",
    "check_problem",
]

"""The kernel that crude Monte Carlo and every fixed tilt share."""

from ... import _core
from ..._problems import SumTail


def fixed_tilt_kernel(problem: SumTail, theta: float) -> _core.Kernel:
    (tail,) = problem._tails
    law = _core.VectorLaw.independent([problem.jump._centred[0]._native])
    event = [([float(tail.sign)], tail.threshold)], False
    return _core.fixed_tilts(law, problem.n, [[theta]], [1.0], event)

"""Numbers that are kept as logarithms, because they may not fit in a float."""

import math


def exp(log_value: float) -> float:
    return math.exp(log_value) if log_value < 709.78 else math.inf


def log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


def log_complement(log_value: float) -> float:
    """log(1 - exp(log_value))."""
    if log_value < -0.7:
        return math.log1p(-math.exp(log_value))
    return log(-math.expm1(log_value))


def scientific(log_value: float, digits: int) -> str:
    """The number to so many significant digits, however small or large it is."""
    if abs(log_value) < 700 or math.isinf(log_value):
        value = exp(log_value)
        return f"{value:g}" if value in (0, 1) else f"{value:#.{digits}g}".rstrip(".")
    exponent, rest = divmod(log_value / math.log(10), 1)
    mantissa, carry = f"{10**rest:.{digits - 1}e}".split("e")
    return f"{mantissa}e{int(exponent) + int(carry):+d}"

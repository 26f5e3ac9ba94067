"""Formulas in a model's variables, built with Python's operators."""

from __future__ import annotations

import re
import uuid
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from .. import _checks

DEEPEST = 100
MOST_OPERATIONS = 1_000_000
LINEAR = "linear"
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_LOGICAL = ("&", "|", "~")
_ASSOCIATIVE = ("+", "*", "&", "|", "minimum", "maximum")
_OPERATIONS = (LINEAR, *COMPARISONS, *_ASSOCIATIVE, "~", "/", "//", "%", "**", "abs", "where")
_LONGEST_TEXT = 400

Operand: TypeAlias = "Expression | float | bool"


def _operator(name: str, *, flipped: bool = False) -> Callable[[Expression, Operand], Expression]:
    def method(self: Expression, other: Operand) -> Expression:
        return apply(name, other, self) if flipped else apply(name, self, other)

    return method


class Expression:
    """A number or a condition that depends on the state.

    Expressions have `+ - * / // % **`, `abs`, comparisons, and `& | ~` on conditions. A condition
    counts as 1 where it holds and 0 elsewhere. Sums, and runs of one operator, are kept flat.
    """

    __array_ufunc__ = None
    __hash__ = object.__hash__

    def __init__(
        self,
        operation: str,
        operands: tuple[Expression, ...] = (),
        factors: tuple[float, ...] = (),
        constant: float = 0.0,
    ) -> None:
        """A linear expression has variables as its operands, each with a factor."""
        if str(operation) not in _OPERATIONS or not (operands or operation == LINEAR):
            raise TypeError("an Expression is made from rev.variables and operators, not called")
        self._operation, self._operands = operation, operands
        self._factors, self._constant = factors, constant
        self._depth: int = 1 + max((operand._depth for operand in operands), default=0)
        self._size: int = 1 + sum(operand._size for operand in operands)
        if self._depth > DEEPEST:
            raise ValueError(f"an expression may be nested at most {DEEPEST} deep")
        if self._size > MOST_OPERATIONS:
            raise ValueError(f"an expression may have at most {MOST_OPERATIONS:,} operations")

    __add__, __radd__ = _operator("+"), _operator("+", flipped=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", flipped=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", flipped=True)
    __floordiv__, __rfloordiv__ = _operator("//"), _operator("//", flipped=True)
    __mod__, __rmod__ = _operator("%"), _operator("%", flipped=True)
    __pow__, __rpow__ = _operator("**"), _operator("**", flipped=True)
    __and__, __rand__ = _operator("&"), _operator("&", flipped=True)
    __or__, __ror__ = _operator("|"), _operator("|", flipped=True)
    __lt__, __le__, __gt__, __ge__ = (_operator(name) for name in COMPARISONS[:4])

    def __eq__(self, other: Operand) -> Expression:  # type: ignore[override]
        return apply("==", self, other)

    def __ne__(self, other: Operand) -> Expression:  # type: ignore[override]
        return apply("!=", self, other)

    def __sub__(self, other: Operand) -> Expression:
        return self + -as_expression("an operand of -", other)

    def __rsub__(self, other: Operand) -> Expression:
        return apply("+", other, -self)

    def __neg__(self) -> Expression:
        return apply("*", -1, self)

    def __abs__(self) -> Expression:
        return apply("abs", self)

    def __invert__(self) -> Expression:
        return apply("~", self)

    def __bool__(self) -> bool:
        raise TypeError(
            "an expression has no truth value until the model runs. Write (a > 0) & (b > 0) for "
            "`and`, | for `or`, ~ for `not`, (0 < a) & (a < 5) for 0 < a < 5, and rev.where, "
            "rev.minimum and rev.maximum for `if`, min and max"
        )

    def __repr__(self) -> str:
        text = self._text(_LONGEST_TEXT)
        return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "..."

    @property
    def _is_condition(self) -> bool:
        if self._operation == "where":
            return all(branch._is_condition for branch in self._operands[1:])
        truth_value = self._is_constant and self._constant in (0, 1)
        return self._operation in COMPARISONS + _LOGICAL or truth_value

    @property
    def _is_constant(self) -> bool:
        return self._operation == LINEAR and not self._operands

    @property
    def _linear_terms(self) -> dict[str, tuple[Variable, float]]:
        """By the variables' tokens, since `==` on variables builds an expression."""
        pairs: Any = zip(self._operands, self._factors, strict=True)
        return {variable._token: (variable, factor) for variable, factor in pairs}

    def _text(self, room: int) -> str:
        if self._operation == LINEAR:
            signs = {1.0: "", -1.0: "-"}
            terms = self._linear_terms.values()
            parts = [signs.get(a, f"{a:.15g} * ") + variable.name for variable, a in terms]
            parts += [f"{self._constant:.15g}"] * (self._constant != 0 or not parts)
            return " + ".join(parts).replace("+ -", "- ")
        called, parts = self._operation.isalpha(), []
        for operand in self._operands:
            text = operand._text(room) if room > 0 else "..."
            in_sum = operand._operation in ("+", LINEAR) and self._operation in ("+", *COMPARISONS)
            is_call = operand._operation.isalpha() and operand._operation != LINEAR
            bare = called or in_sum or is_call
            parts.append(text if bare or re.fullmatch(r"[\w.]+", text) else f"({text})")
            if (room := room - len(text) - 3) < 0:
                break
        if called:
            return f"{self._operation}({', '.join(parts)})"
        return f"~{parts[0]}" if self._operation == "~" else f" {self._operation} ".join(parts)


class Variable(Expression):
    """An integer coordinate of a model's state. Two variables of the same name are not the same."""

    def __init__(self, name: str) -> None:
        if not (isinstance(name, str) and name):
            raise TypeError(f"names must be strings that are not empty, not {_checks.shown(name)}")
        super().__init__(LINEAR)
        self.name, self._token = name, uuid.uuid4().hex

    @property
    def _is_constant(self) -> bool:
        return False

    @property
    def _linear_terms(self) -> dict[str, tuple[Variable, float]]:
        return {self._token: (self, 1.0)}


def variables(names: str | Iterable[str]) -> tuple[Variable, ...]:
    """New integer variables, from names that spaces or commas separate, or from a list of names.

    Examples
    --------
    >>> import rareevent_rs as rev
    >>> a, b = rev.variables("a b")
    >>> (a + 2 * b >= 10) | (a == 0)
    (a + 2 * b >= 10) | (a == 0)
    """
    split = names.replace(",", " ").split() if isinstance(names, str) else names
    return tuple(map(Variable, _checks.items("names", split, "names")))


def minimum(first: Operand, second: Operand, *others: Operand) -> Expression:
    """The least of some expressions."""
    return apply("minimum", first, second, *others)


def maximum(first: Operand, second: Operand, *others: Operand) -> Expression:
    """The greatest of some expressions."""
    return apply("maximum", first, second, *others)


def where(condition: Operand, then: Operand, otherwise: Operand) -> Expression:
    """`then` in the states where the condition holds, and `otherwise` in the rest."""
    return apply("where", as_condition("the first argument of where", condition), then, otherwise)


def as_expression(name: str, value: object) -> Expression:
    if isinstance(value, Expression):
        return value
    if callable(value):
        raise TypeError(f"{name} must be an expression in the model's variables, not a function")
    number = float(value) if isinstance(value, bool | np.bool_) else _checks.real(name, value)
    return Expression(LINEAR, constant=number)


def as_condition(name: str, value: object) -> Expression:
    if (
        not isinstance(value, Expression | bool | np.bool_)
        or not as_expression(name, value)._is_condition
    ):
        raise TypeError(
            f"{name} must be a condition such as q >= 10, not {_checks.shown(value)}. Put "
            "comparisons in brackets when you join them: (a > 1) | (b > 2)"
        )
    return as_expression(name, value)


def apply(operation: str, *values: Operand) -> Expression:
    check = as_condition if operation in _LOGICAL else as_expression
    operands = [check(f"an operand of {operation}", value) for value in values]
    if all(operand._operation == LINEAR for operand in operands):
        first, last = operands[0], operands[-1]
        if operation == "+":
            return _combine((1.0, first), (1.0, last))
        if operation == "*" and (first._is_constant or last._is_constant):
            number, other = (first, last) if first._is_constant else (last, first)
            return _combine((number._constant, other))
    if operation in _ASSOCIATIVE:
        nested = (x._operands if x._operation == operation else (x,) for x in operands)
        operands = [operand for group in nested for operand in group]
    return Expression(operation, tuple(operands))


def _combine(*parts: tuple[float, Expression]) -> Expression:
    terms: dict[str, tuple[Variable, float]] = {}
    for outer, part in parts:
        for token, (variable, inner) in part._linear_terms.items():
            terms[token] = variable, outer * inner + terms.get(token, (variable, 0.0))[1]
    kept = [term for term in terms.values() if term[1]]
    constant = sum(outer * part._constant for outer, part in parts) + 0.0
    return Expression(LINEAR, tuple(x for x, _ in kept), tuple(a for _, a in kept), constant)

"""Models stated by their transitions."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from .. import _checks, _core
from .._immutable import Immutable
from .._laws import Law, as_law
from .._laws.convert import from_scipy
from .expression import Expression, Operand, Variable, as_condition, as_expression, where
from .faces import FaceTable, face_table
from .outcomes import check_integer_law, joint_outcomes
from .programs import Compiler, Instruction, compile_one
from .symbolic import Symbolic

MOST_VARIABLES = 1000
MOST_TRANSITIONS = 20_000
_MOST_SHOWN = 30


class Transition(Immutable):
    """At `rate`, while `when` holds, add `increments` to the variables.

    The rate is a number or an expression. An increment is an integer, an expression, or a law on
    the integers, drawn afresh each time.
    """

    rate: Expression
    increments: tuple[tuple[Variable, int | Expression | Law], ...]
    when: Expression | None

    def __init__(
        self,
        rate: Operand,
        increments: Mapping[Variable, object],
        *,
        when: Expression | bool | None = None,
    ) -> None:
        rate = as_expression("rate", rate)
        if rate._is_constant:
            _checks.non_negative("rate", rate._constant)
        if not isinstance(increments, Mapping) or not all(
            isinstance(x, Variable) for x in increments
        ):
            raise TypeError(
                f"increments must map variables, as in {{q: 1}}, not {_checks.shown(increments)}"
            )
        self._set(
            rate=rate,
            increments=tuple((x, _check_increment(x, change)) for x, change in increments.items()),
            when=None if when is None else as_condition("when", when),
        )

    def __repr__(self) -> str:
        changes = ", ".join(
            f"{variable}: {change}" for variable, change in self.increments[:_MOST_SHOWN]
        )
        guard = "" if self.when is None else f", when={self.when}"
        return f"Transition({self.rate}, {{{changes}}}{guard})"

    def _identity(self) -> object:
        return repr(self)

    @cached_property
    def _guarded_rate(self) -> Expression:
        return self.rate if self.when is None else where(self.when, self.rate, 0)


class Model(Symbolic):
    """A continuous-time Markov chain on integer variables.

    A step is one transition, so rates that sum to 1 state a discrete-time chain. A state in which
    nothing is enabled is absorbing. A state is a tuple in the order of `variables`, or a dict.

    Examples
    --------
    >>> import rareevent_rs as rev
    >>> (q,) = rev.variables("q")
    >>> rev.Model([q], [rev.Transition(1, {q: 1}), rev.Transition(rev.minimum(q, 3), {q: -1})])
    Model([q], [
        Transition(1, {q: 1}),
        Transition(minimum(q, 3), {q: -1}),
    ])
    """

    transitions: tuple[Transition, ...]

    def __init__(self, variables: Iterable[Variable], transitions: Iterable[Transition]) -> None:
        self._set(
            variables=_check_list("variables", variables, Variable, MOST_VARIABLES),
            transitions=_check_list("transitions", transitions, Transition, MOST_TRANSITIONS),
        )
        if len({variable.name for variable in self.variables}) < len(self.variables):
            raise ValueError(f"variables must have distinct names, but are {self.variables}")
        # Compiling now shows a stray variable where the model is made.
        _ = self._compiled

    def __repr__(self) -> str:
        lines = [f"    {transition},\n" for transition in self.transitions[:_MOST_SHOWN]]
        if (more := len(self.transitions) - _MOST_SHOWN) > 0:
            lines.append(f"    <{more:,} more>\n")
        return f"Model({list(self.variables)}, [\n{''.join(lines)}])"

    @cached_property
    def _compiled(self) -> tuple[list[Any], list[Instruction]]:
        """Each transition as the core takes it, and one program for all the rates."""
        compiler, transitions = Compiler(self.variables), []
        for index, transition in enumerate(self.transitions):
            name = f"transition {index}, {transition},"
            changes = [change for _, change in transition.increments]
            columns, chances = joint_outcomes(name, changes)
            increments = [
                (
                    compiler.axis(name, x),
                    compile_one(name, change, self.variables)
                    if isinstance(change, Expression)
                    else values,
                )
                for (x, change), values in zip(transition.increments, columns, strict=True)
            ]
            register = compiler.register(name, transition._guarded_rate)
            transitions.append((repr(transition), increments, chances, register))
        return transitions, compiler.program

    @cached_property
    def _face_rates(self) -> list[FaceTable] | None:
        """Each transition's rate on each face of the orthant, if all are constant there."""
        tables = []
        for transition in self.transitions:
            if (table := face_table(self._recipe(transition._guarded_rate))) is None:
                return None
            tables.append(table)
        return tables

    def _build(self) -> _core.Chain:
        names = [variable.name for variable in self.variables]
        return _core.Chain.rules(names, *self._compiled, self._face_rates)

    def _identity(self) -> object:
        transitions, rates = self._compiled
        return len(self.variables), repr([entry[1:] for entry in transitions]), repr(rates)

    def _check_coordinate(self, name: str, value: object) -> int:
        return _checks.integer(name, value, least=-_checks.LARGEST_COUNT)


def _check_increment(variable: Variable, change: object) -> int | Expression | Law:
    name = f"the increment of {variable}"
    if isinstance(change, Expression):
        return change
    if isinstance(change, Law) or from_scipy(change):
        return check_integer_law(name, as_law(name, change))
    return _checks.integer(name, change, least=-_checks.LARGEST_COUNT)


def _check_list(name: str, values: object, kind: type, most: int) -> tuple[Any, ...]:
    listed = _checks.items(name, [values] if isinstance(values, kind) else values, name)
    _checks.integer(f"the number of {name}", len(listed), most=most)
    for entry in listed:
        if not isinstance(entry, kind):
            raise TypeError(f"{name} must hold {kind.__name__} objects, not {_checks.shown(entry)}")
    return tuple(listed)

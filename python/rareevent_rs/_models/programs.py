"""Compiles expressions to the core's flat programs."""

from collections.abc import Sequence

from .expression import LINEAR, Expression, Variable

Instruction = tuple[str, tuple[int, ...], tuple[float, ...]]


class Compiler:
    """Equal parts of the expressions that one compiler sees are computed once."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self._axes = {variable._token: axis for axis, variable in enumerate(variables)}
        self._registers: dict[Instruction, int] = {}
        # Each expression is kept beside its register, so that its id cannot be used again.
        self._seen: dict[int, tuple[int, Expression]] = {}

    @property
    def program(self) -> list[Instruction]:
        return list(self._registers)

    def axis(self, name: str, variable: Variable) -> int:
        if variable._token not in self._axes:
            raise ValueError(
                f"{name} uses the variable {variable.name}, which is not one of this model's. "
                "Take variables from model.variables"
            )
        return self._axes[variable._token]

    def register(self, name: str, expression: Expression) -> int:
        if id(expression) not in self._seen:
            if expression._operation == LINEAR:
                terms = sorted(
                    (self.axis(name, x), a) for x, a in expression._linear_terms.values()
                )
                operands = tuple(axis for axis, _ in terms)
                numbers = (expression._constant, *(factor for _, factor in terms))
            else:
                operands, numbers = tuple(self.register(name, x) for x in expression._operands), ()
            instruction = (expression._operation, operands, numbers)
            register = self._registers.setdefault(instruction, len(self._registers))
            self._seen[id(expression)] = register, expression
        return self._seen[id(expression)][0]


def compile_one(
    name: str, expression: Expression, variables: Sequence[Variable]
) -> list[Instruction]:
    compiler = Compiler(variables)
    compiler.register(name, expression)
    return compiler.program

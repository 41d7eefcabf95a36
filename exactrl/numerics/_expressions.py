"""Formulas that users type. The text is parsed into a tree and never run."""

import ast
import operator
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any

from exactrl.numerics._checks import real
from exactrl.numerics._formulas import MAX_POWER
from exactrl.numerics._types import Formula

MAX_LENGTH = 20_000
_MAX_BITS = 1_000_000  # of a power's value, so that a tower such as 9^9^9 is refused at once
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}


def interpret(
    text: str,
    refusal: str,
    *,
    number: Callable[[Fraction], Any],
    named: Callable[[str], Any],
    power: Callable[[Any, Any], Any],
    functions: Mapping[str, Callable[[Any], Any]],
) -> Any:
    """The value of a formula, given the meaning of its numbers, names, powers and functions.

    Text with anything else in it raises `ValueError`, with the `refusal` as its message.
    """
    source = text.replace("^", "**").strip()

    def value_of(node: ast.expr) -> Any:
        """The value of a node of the tree. Any node but those listed here is refused."""
        match node:
            case ast.Constant(value=int() | float()):
                typed: object = node.value
                if type(typed) is float:  # the text may have more digits than the float kept
                    typed = ast.get_source_segment(source, node)
                return number(real("a number in a formula", typed))
            case ast.Name(id=name):
                return named(name)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value_of(operand))
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                return power(value_of(left), value_of(right))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value_of(left), value_of(right))
            case ast.Call(func=ast.Name(id=name), args=[only], keywords=[]) if name in functions:
                return functions[name](value_of(only))
        raise ValueError(refusal)

    if len(text) > MAX_LENGTH:
        raise ValueError(f"a formula has at most {MAX_LENGTH:,} characters, not {len(text):,}")
    try:
        return value_of(ast.parse(source, mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(refusal) from None


def parse_expression(text: str, known: Mapping[str, Formula] | None = None) -> Formula:
    """Numbers, names and + - * / ^ ( ) as a SymPy expression; `known` has symbols to use."""
    import sympy

    def symbol(name: str) -> Formula:
        return (known or {}).get(name, sympy.Symbol(name))

    refusal = f"a formula must be made of numbers, names and + - * / ^ ( ), not {text!r:.80}"
    expression = interpret(
        text, refusal, number=sympy.Rational, named=symbol, power=_power, functions={}
    )
    if expression.has(sympy.zoo, sympy.nan):
        raise ValueError(f"the formula {text!r:.80} divides by zero")
    return expression


def _power(base: Formula, exponent: Formula) -> Formula:
    """A whole power, unless it would be too large to compute."""
    import sympy

    bits = max((max(abs(n.p), n.q).bit_length() for n in base.atoms(sympy.Rational)), default=1)
    if not exponent.is_Integer or abs(exponent) > min(MAX_POWER, _MAX_BITS // bits):
        raise ValueError(f"a power in a formula must be a whole number up to {MAX_POWER:,}")
    return base**exponent

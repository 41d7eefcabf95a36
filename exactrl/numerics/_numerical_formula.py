"""The value of a formula that a user typed, to any digits. The text is parsed and never run."""

import ast
import operator
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._checks import real
from exactrl.numerics._expressions import MAX_LENGTH

if TYPE_CHECKING:
    from flint import arb

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_FUNCTIONS: dict[str, Callable[["arb"], "arb"]] = {
    "exp": lambda x: x.exp(),
    "log": lambda x: x.log(),
    "sqrt": lambda x: x.sqrt(),
    "Phi": lambda x: (-x / type(x)(2).sqrt()).erfc() / 2,
}


def formula_value(ar: Arithmetic, text: str, values: Mapping[str, object]) -> "arb":
    """A ball around the value of a formula, which is not finite if there is no real value.

    `ar` is an arithmetic of balls. `values` has a number for each name but pi and e.
    """
    source = text.replace("^", "**").strip()
    refusal = (
        "a formula must be made of numbers, names, + - * / ^ ( ), exp, log, sqrt and Phi, with "
        f"a * in every product, not {text!r:.80}"
    )
    one = ar.number(1)
    known = {"pi": one.pi(), "e": one.exp()}
    known |= {name: ar.number(real(name, value)) for name, value in values.items()}

    def value_of(node: ast.expr) -> "arb":
        """The value of a node of the tree. Any node but those listed here is refused."""
        match node:
            case ast.Constant(value=int() | float()):
                typed: object = node.value
                if type(typed) is float:  # the text may have more digits than the float kept
                    typed = ast.get_source_segment(source, node)
                return ar.number(real("a number in a formula", typed))
            case ast.Name(id=name):
                if name not in known:
                    raise ValueError(f"the formula has the name {name}, which was given no value")
                return known[name]
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value_of(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value_of(left), value_of(right))
            case ast.Call(func=ast.Name(id=name), args=[only], keywords=[]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](value_of(only))
        raise ValueError(refusal)

    if len(text) > MAX_LENGTH:
        raise ValueError(f"a formula has at most {MAX_LENGTH:,} characters, not {len(text):,}")
    try:
        return value_of(ast.parse(source, mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(refusal) from None

"""The value of a formula that a user typed, to any digits. The text is parsed and never run."""

import operator
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from exactrl.numerics._arithmetic import Arithmetic
from exactrl.numerics._checks import real
from exactrl.numerics._expressions import interpret

if TYPE_CHECKING:
    from flint import arb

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
    refusal = (
        "a formula must be made of numbers, names, + - * / ^ ( ), exp, log, sqrt and Phi, with "
        f"a * in every product, not {text!r:.80}"
    )
    one = ar.number(1)
    known = {"pi": one.pi(), "e": one.exp()}
    known |= {name: ar.number(real(name, value)) for name, value in values.items()}

    def named(name: str) -> "arb":
        if name not in known:
            raise ValueError(f"the formula has the name {name}, which was given no value")
        return known[name]

    return interpret(
        text, refusal, number=ar.number, named=named, power=operator.pow, functions=_FUNCTIONS
    )

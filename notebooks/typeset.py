"""Formulas as one would write them by hand. The notebooks import this; it changes no value."""

import sympy as sp
from IPython.display import Math
from sympy.printing.latex import LatexPrinter


class _Printer(LatexPrinter):
    """Writes a sum in rising powers, except that it starts with a positive term if it has one."""

    def _print_Add(self, expr: sp.Add, order: str | None = None) -> str:
        terms = expr.as_ordered_terms("rev-grlex")
        if terms[0].could_extract_minus_sign():
            terms.sort(key=lambda term: term.could_extract_minus_sign())
        return super()._print_Add(sp.Add(*terms, evaluate=False), order="none")


def show(formulas: dict[str, sp.Expr]) -> Math:
    """A line of equations, from a dict that has each left side in LaTeX and its right side."""
    sides = [f"{name} = {_Printer().doprint(formula)}" for name, formula in formulas.items()]
    return Math(r", \qquad ".join(sides))


def tidy(formula: sp.Expr) -> sp.Expr:
    """A rational function in factors, with 1 - p where SymPy would have -(p - 1)."""
    sign, factors = 1, []
    for factor in sp.Mul.make_args(sp.factor(formula)):
        base, power = factor.as_base_exp()
        constant_term = base.as_coeff_Add()[0]
        if base.is_Add and constant_term < 0:
            sign, base = sign * (-1) ** power, -base
        factors.append(base**power)
    return sp.Mul(sign, *factors)

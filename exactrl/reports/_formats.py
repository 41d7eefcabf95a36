"""Records as text. Whatever users wrote stays text in every format."""

import json
import math
import re
from collections.abc import Callable
from decimal import Context
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from exactrl.numerics._checks import is_sympy
from exactrl.plots._text import latex_text

FORMATS = ("table", "json", "csv", "markdown", "latex")

_SHOWN_DIGITS = 10
_SHOWN_ITEMS = 20
_UNSAFE = re.compile(r'[",;|\t\r\n]|^ | $')

Record: TypeAlias = dict[str, Any]  # a row: text, numbers of any arithmetic, lists of them
Report: TypeAlias = Record | list[Record]


class StackedRecords(list[Record]):
    """A few long records, which plain text shows one below another."""


def render(result: Report, style: str, digits: int | None = None) -> str:
    """One record or a table of them in one of `FORMATS`; `digits` is that of any long numbers."""
    if isinstance(result, StackedRecords) and style == "table":
        return "\n".join(render(record, style, digits) for record in result)
    single = isinstance(result, dict)
    records = [result] if isinstance(result, dict) else result
    if style == "json":
        objects = [{name: _json(value, digits) for name, value in row.items()} for row in records]
        return json.dumps(objects[0] if single else objects, indent=2, allow_nan=False) + "\n"
    names = list(dict.fromkeys(name for record in records for name in record))
    values = [[record.get(name) for name in names] for record in records]
    if style == "csv":
        rows: list[list[Any]] = [names, *values] if names else []
        return "".join(",".join(_quoted(_csv(x, digits)) for x in row) + "\n" for row in rows)
    escape = {"markdown": markdown_text, "latex": latex_text}.get(style, str)
    cells = [[_shown(value, digits, escape, style == "latex") for value in row] for row in values]
    header = [escape(name) if style == "latex" else name for name in names]
    if single and style == "table":
        width = max(map(len, names))
        return "".join(
            f"{name:{width}}  {cell}{_fraction_beside(value)}\n"
            for name, cell, value in zip(names, cells[0], values[0], strict=True)
        )
    if not names:
        return ""
    left = [any(isinstance(row[i], str) for row in values) for i in range(len(names))]
    widths = [max(map(len, column)) for column in zip(header, *cells, strict=True)]
    lines = [
        [
            (str.ljust if flush else str.rjust)(cell, width)
            for cell, width, flush in zip(row, widths, left, strict=True)
        ]
        for row in (header, *cells)
    ]
    if style == "table":
        return "".join("  ".join(line).rstrip() + "\n" for line in lines)
    if style == "markdown":
        rule = ["-" * max(w - 1, 2) + ":-"[f] for w, f in zip(widths, left, strict=True)]
        lines.insert(1, rule)
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)
    head, *body = (" & ".join(line) + " \\\\\n" for line in lines)
    columns = "".join("l" if flush else "r" for flush in left)
    return (
        f"\\begin{{tabular}}{{{columns}}}\n\\hline\n{head}\\hline\n{''.join(body)}\\hline\n"
        "\\end{tabular}\n"
    )


def _ratio(value: Any) -> tuple[int, int] | None:
    if isinstance(value, Fraction):
        return value.as_integer_ratio()
    return (int(value.p), int(value.q)) if is_sympy(value) and value.is_Rational else None


def _spelled(ratio: tuple[int, int]) -> str:
    from flint import fmpq  # Python itself refuses to print very long integers

    return str(fmpq(*ratio))


def _fraction_beside(value: object) -> str:
    ratio = _ratio(value)
    return f" = {_spelled(ratio)}" if ratio and 1 < ratio[1] < 10**30 else ""


def _decimal(value: object, digits: int | None, default: int | None) -> str:
    """A number to `digits` if it is a long or exact one, else to `default` digits or in full."""
    ratio = _ratio(value)
    if ratio:
        return format(Context(prec=digits or default or 17).divide(*ratio), "g")
    if hasattr(value, "_mpf_"):
        import mpmath

        return mpmath.nstr(value, digits or 17, strip_zeros=False).lstrip("+")
    return f"{value:.{default}g}" if isinstance(value, float) and default else str(value)


def _json(value: object, digits: int | None) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, list | tuple):
        return [_json(item, digits) for item in value]
    ratio = _ratio(value)
    if ratio:
        return _spelled(ratio)
    if value is None or isinstance(value, str | int):
        return value
    if value == -math.inf:  # an EWMA without a barrier
        return None
    if isinstance(value, float) and math.isfinite(value):
        return value
    return _decimal(value, digits, None)


def _csv(value: object, digits: int | None) -> str:
    if isinstance(value, list | tuple):
        return " ".join(_csv(item, digits) or "none" for item in value)
    if isinstance(value, str):  # a spreadsheet would run these as formulas
        runs = re.match(r"\s*[=+\-@]|[\t\r]", value) and not re.fullmatch(r"-\d+(\.\d+)?", value)
        return "'" + value if runs else value
    return "" if value is None else _decimal(value, digits, None)


def _quoted(cell: str) -> str:
    """Quoted if it holds any separator that a spreadsheet may be set to, or any line break."""
    return '"' + cell.replace('"', '""') + '"' if _UNSAFE.search(cell) else cell


def _shown(value: object, digits: int | None, escape: Callable[[str], str], maths: bool) -> str:
    if isinstance(value, list | tuple):
        levels = [item for item in value if type(item) is float]
        if type(value) is list and len(levels) > 8:  # a limit that varies
            return f"from {min(levels):.10g} to {max(levels):.10g} (--each lists them)"
        items = [_shown(item, digits, escape, maths) for item in value[:_SHOWN_ITEMS]]
        more = f" ... ({len(value)} in all)" if len(value) > _SHOWN_ITEMS else ""
        return " ".join(items) + more or "-"
    if isinstance(value, str):
        return escape(plain_text(value))
    text = "-" if value is None else _decimal(value, digits, _SHOWN_DIGITS)
    if maths and text == "inf":
        return r"$\infty$"
    return f"${text}$" if maths and text.startswith("-") and value is not None else text


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", text)


def plain_text(text: str) -> str:
    """The text with a space for each control character."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)

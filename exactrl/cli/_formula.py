"""The command `formula`."""

import json
import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

from exactrl.charts._base import CHARTS, chart_class
from exactrl.cli._files import OUTPUT, TITLE, check_plot, emit, protect, say
from exactrl.cli._help import GroupedCommand
from exactrl.cli._options import Option, command, options_of
from exactrl.numerics._arithmetic import DOUBLE
from exactrl.numerics._checks import choice, real
from exactrl.numerics._errors import ExactrlWarning
from exactrl.numerics._expressions import parse_expression
from exactrl.numerics._wording import counted
from exactrl.plots._save import save_plot
from exactrl.plots._text import latex_text
from exactrl.reports._formats import FORMATS, render
from exactrl.reports._formula_over_ranges import checked_over
from exactrl.rules._parse import parse_rule
from exactrl.runlength._waiting import waiting_time, zone_symbols

if TYPE_CHECKING:
    from sympy import Expr

_FORMATS = ("text", "table", "latex", "python", "json")


def _formula(
    rules: str,
    probabilities: str | None = None,
    of: str = "",
    start: str = "zero",
    check: str | None = None,
    over: str | None = None,
    digits: int | None = None,
    plot: str | None = None,
    _title: str | None = None,
    format: str = "text",
    output: str | None = None,
) -> int:
    """Print the formulas of a rule's run length, or check one. Return the exit status."""
    import sympy

    style = choice("format", format, _FORMATS if over is None else ("text", *FORMATS))
    protect({"output": output, "plot": plot})
    check_plot({"plot": plot, "_title": _title})
    if over is not None:
        if check is None or probabilities or plot or start != "zero":
            raise ValueError("over needs --check, and takes no --probabilities, --start or --plot")
        over += "" if digits is None else f" digits={digits}"
        return _check_chart(rules, over, check, of or "arl", style, output)
    if digits is not None or (rules.lower() in CHARTS and probabilities is None):
        raise ValueError(
            "a numerical test needs a chart, a formula and the values at which to test it, as in: "
            "formula shewhart --check '1/(2*Phi(-L))' --over 'L=1:3:0.5'"
        )
    chances = (
        zone_symbols(parse_rule(rules))[1] if probabilities is None else _chances(probabilities)
    )
    length = waiting_time(
        rules, None if probabilities is None else chances, start=start, exact=True
    )
    taken = {str(symbol) for chance in chances.values() for symbol in chance.free_symbols}
    z = sympy.Symbol(next(name for name in ("z" * n for n in range(1, 99)) if name not in taken))
    wanted = dict(
        _measure(word, z) for word in (of or ("arl" if check else "arl,variance")).split(",")
    )
    if plot:
        save_plot(plot, length.chain().plot, title=_title)
    if check is not None:
        if len(wanted) != 1:
            raise ValueError(f"check tests one formula, not those of {of}")
        ((method, at),) = wanted.values()
        verdict = length.check(check, method, *at)
        record = {"equal": verdict.equal, "verdict": str(verdict)}
        emit(f"{json.dumps(record) if style == 'json' else verdict}\n", output)
        return 0 if verdict else 1
    results = {}
    for name, (method, at) in wanted.items():
        try:
            results[name] = getattr(length, method)(*at)
        except ValueError as error:
            if of or not results:
                raise
            warnings.warn(f"the {name} is left out: {error}", ExactrlWarning, stacklevel=1)
    emit(_written(results, chances, style), output)
    return 0


def _check_chart(chart: str, over: str, check: str, of: str, style: str, output: str | None) -> int:
    """Test a formula for a chart over ranges of its arguments, and list where it fails."""
    family = chart_class(chart)
    options = options_of(family, [family, family.run_length], listed=True)
    ranges: dict[str, Any] = {}
    for word in over.split():
        name, _, text = word.replace("--", "").partition("=")
        name = name.replace("-", "_")
        if name not in options or name in ranges or not text:
            raise ValueError(
                f"over must name arguments of {chart} once, as h=1:3:0.5, not {word!r}"
            )
        ranges[name] = _values(options[name], text)
    _, (method, at) = _measure(of, None)
    if method == "pgf":
        raise ValueError("over does not take --of pgf")
    records = checked_over(family, ranges, check, method, at[0] if at else None)
    failures = [record for record in records if not record.pop("agrees")]
    style, digits = "table" if style == "text" else style, max(ranges.get("digits", [None]))
    emit(render(failures, style, digits), output, style)
    verdict = f"fails at {len(failures):,} of" if failures else "holds at"
    points = counted(len(records), "point")
    say(f"The formula {verdict} the {points} tested, to {digits or DOUBLE.promise:g} digits.")
    return 1 if failures else 0


def _values(option: Option, text: str) -> Any:
    """The list of values that a word of `--over` gives to an argument."""
    if option.kind is bool:
        return [choice(option.name, word, ("true", "false")) == "true" for word in text.split(",")]
    if option.kind is tuple:
        return [tuple(real(option.name, word) for word in text.split(","))]
    return option.read([text]) if option.listed else [option.read(text)]


def _chances(text: str) -> dict[str, "Expr"]:
    pairs = [part.partition("=") for part in text.split(",")]
    chances = {letter.strip(): parse_expression(chance) for letter, sign, chance in pairs if sign}
    if len(chances) != len(pairs):
        raise ValueError(f"probabilities must name each letter once, as H=p,T=1-p, not {text!r}")
    return chances


def _measure(word: str, z: "Expr") -> tuple[str, tuple[str, tuple[object, ...]]]:
    """A result's name, and the method and arguments that give it."""
    name, _, at = word.strip().lower().partition("-")
    plain = {"arl": ("mean", ()), "variance": ("var", ()), "pgf": ("pgf", (z,))}
    if name in plain and not at:
        return name, plain[name]
    if name in ("moment", "pmf", "cdf", "sf") and at.isdecimal():
        return f"{name}_{int(at)}", (name, (int(at),))
    raise ValueError(f"of must be arl, variance, pgf, moment-R, pmf-K, cdf-K or sf-K, not {word!r}")


def _written(results: dict[str, "Expr"], chances: dict[str, "Expr"], style: str) -> str:
    """The formulas as JSON, LaTeX, Python or plain text."""
    import sympy

    if style == "json":
        texts = {
            name: "inf" if value is sympy.oo else str(value) for name, value in results.items()
        }
        letters = {letter: str(chance) for letter, chance in chances.items()}
        return json.dumps(texts | {"probabilities": letters}, indent=2) + "\n"
    if style == "latex":
        symbols = {symbol for chance in chances.values() for symbol in chance.free_symbols}
        names = {s: f"p_{str(s)[1]}" for s in symbols if str(s) in ("pL", "pU")}
        return "".join(
            f"\\[ \\text{{{latex_text(name.replace('arl', 'ARL'))}}} = "
            f"{sympy.latex(value, symbol_names=names)} \\]\n"
            for name, value in results.items()
        )
    legend = "; ".join(f"P({letter}) = {chance}" for letter, chance in chances.items())
    legend = " ".join(legend.split())
    if style == "python":
        infinite = {sympy.oo: 'float("inf")'}
        lines = [f"{name} = {infinite.get(value, value)}" for name, value in results.items()]
        return "\n".join([f"# {legend}", *lines, ""])
    lines = [
        f"{name.replace('arl', 'ARL')} = {value}".replace("**", "^")
        for name, value in results.items()
    ]
    return "\n".join([*lines, f"where {legend}", ""])


FORMULA = command(
    "Derive the ARL and the variance of a runs rule as formulas.\n\n"
    "RULES are rules such as 2-of-3-kl, or patterns such as HTH, joined by commas.",
    [
        Option(
            "probabilities",
            str,
            "The probability of each letter, as in H=p,T=1-p. If it is left out, the letters are "
            "the rule's zones, and their probabilities are symbols.",
        ),
        Option(
            "of",
            str,
            "The formulas to give: any of arl, variance, pgf, moment-R, pmf-K, cdf-K and sf-K, "
            "with a number for R or K.",
        ),
        Option("start", str, "Where the run begins: zero, or cyclical for that steady state."),
        Option("check", str, "Test this formula, for the ARL unless --of says otherwise."),
        Option(
            "over",
            str,
            "Test the formula numerically for a chart, which is named in place of RULES, at these "
            "values of its arguments. Write them as in 'k=1,2 h=1:3:0.5'.",
        ),
        Option("digits", int, "With --over, test this many significant digits. Default: 10."),
        Option("plot", str, "Draw the state diagram to this file."),
        TITLE,
        Option(
            "format",
            str,
            "How to write it: text, latex, python or json. With --over it may be csv or markdown, "
            "but not python. Default: text.",
        ),
        OUTPUT,
    ],
    _formula,
    "rules",
    partial(GroupedCommand, own=("probabilities", "of", "start"), own_title="What to derive"),
)

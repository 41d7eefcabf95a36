"""What Python callers may rely on, and what of it has been lost.

Each entry is a public name, or a call that gives an object. It holds the signatures of the thing
and its methods, and words for what it `is` and the attributes that it `has`.
"""

import ast
import dataclasses
import inspect
import math
from contextlib import suppress
from inspect import Parameter

import pandas as pd

import exactrl

PROTOCOLS = ("bool", "call", "contains", "eq", "float", "getitem", "hash", "iter", "len", "or")


def public():
    return {name: getattr(exactrl, name) for name in exactrl.__all__}


def evaluate(call, **helpers):
    """A call from the examples, which may use the data files of the current folder."""
    return eval(call, {"read": pd.read_csv, "inf": math.inf, **helpers, **public()})


def record(calls, results):
    """The entries of every public name and of these calls. `results` have private constructors."""
    names = {name: describe(thing) for name, thing in public().items()}
    for name in results:
        names[name].pop("()", None)
        names[name]["is"] = _without(names[name]["is"], ["dataclass"])
    for entry in names.values():
        for part in [part for part in entry if part.startswith("class.")]:
            del entry[part.removeprefix("class.")]
    for call in calls:
        thing = evaluate(call)
        names[call] = entry = describe(thing)
        if type(thing) in public().values():  # say each thing once
            name = type(thing).__name__
            names[name]["has"] = _without(names[name]["has"], entry["has"].split())
            names[call] = {"is": name, "has": entry["has"]}
        elif "is" in entry:
            entry["is"] = _without(entry["is"], ["dataclass"])
    return {key: {k: v for k, v in entry.items() if v} for key, entry in names.items()}


def lost(key, frozen):
    """A line for each part of a frozen entry that no longer holds."""
    now, faults = describe(evaluate(key)), []
    for part, was in frozen.items():
        if part in ("is", "has", "columns", "index"):
            gone = _without(was, now.get(part, "").split())
            faults += [f"{part} {word}: no longer" for word in gone.split()]
        elif part not in now:
            faults.append(f"{part}: gone")
        elif part == "unpacks":  # here one more breaks `a, b = result`
            faults += [f"unpacks to {now[part]}, not {was}"] * (now[part] != was)
        else:
            faults += [f"{part}: {fault}" for fault in _broken_calls(was, now[part])]
    return faults


def describe(thing):
    if isinstance(thing, pd.DataFrame):
        return {"columns": " ".join(map(str, thing.columns)), "index": thing.index.name or ""}
    if inspect.isroutine(thing):
        return {"()": _signature(thing)}
    kind = thing if inspect.isclass(thing) else type(thing)
    builtin = [base for base in kind.__mro__[:-1] if base.__module__ == "builtins"]
    traits = [n for n, c in public().items() if inspect.isclass(c) and issubclass(kind, c)]
    traits += [base.__name__ for base in builtin] + ["dataclass"] * dataclasses.is_dataclass(kind)
    traits += [name for name in (f"__{word}__" for word in PROTOCOLS) if _supports(kind, name)]
    entry = {"is": " ".join(traits), "unpacks": " ".join(getattr(kind, "_fields", ()))}
    if thing is kind and not builtin and not inspect.isabstract(kind):
        entry["()"] = _signature(kind)
    attributes = []
    for name in sorted({*dir(thing), *getattr(kind, "__dataclass_fields__", ())}):
        if name.startswith("_") or any(_inherits(kind, base, name) for base in builtin):
            continue
        try:
            member = getattr(thing, name, None) if thing is kind else getattr(thing, name)
        except Exception:  # a property that does not apply to this example is not one that it has
            continue
        if not (inspect.isroutine(member) and callable(member)):
            attributes.append(name)
        elif thing is not kind:
            entry[f"{name}()"] = _signature(member)
        elif isinstance(inspect.getattr_static(kind, name), classmethod | staticmethod):
            entry[f"{name}()"] = entry[f"class.{name}()"] = _signature(member)
        else:
            entry[f"{name}()"] = _signature(member, skip=1)
    return entry | {"has": " ".join(attributes)}


def _without(words, others):
    return " ".join(word for word in words.split() if word not in others)


def _inherits(kind, base, name):
    return name in vars(base) and inspect.getattr_static(kind, name) is vars(base)[name]


def _supports(kind, name):
    found = next((vars(base)[name] for base in kind.__mro__ if name in vars(base)), None)
    return found is not None and found is not object.__eq__


def _signature(function, skip=0):
    """As it would be typed, without annotations. A default that is no literal is `...`.

    `**_` is left out: it only lets a method that always raises give its own message.
    """
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    plain = [p.replace(annotation=p.empty, default=_Literal.of(p.default)) for p in parameters]
    return str(inspect.Signature([p for p in plain if str(p) != "**_"]))


class _Literal(str):
    __repr__ = str.__str__

    @classmethod
    def of(cls, default):
        if default is Parameter.empty:
            return default
        text = repr(default).replace("inf", "1e999") if type(default) is float else repr(default)
        with suppress(ValueError, SyntaxError):
            ast.literal_eval(text)
            return cls(text)
        return cls("...")


def _broken_calls(was, now):
    """How a call that suited the first signature could fail or differ under the second."""
    old, new = (inspect.signature(eval(f"lambda {s[1:-1]}: 0")).parameters for s in (was, now))
    placed = [p for p in new.values() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    kept = set()
    for at, before in enumerate(old.values()):
        name = before.name
        if before.kind in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD):
            if not any(p.kind is before.kind for p in new.values()):
                yield f"{before} is gone"
            continue
        there = placed[at] if at < len(placed) else None
        after = there if before.kind is Parameter.POSITIONAL_ONLY else new.get(name)
        if after is None:
            yield f"{name} is gone"
            continue
        kept.add(after.name)
        if before.kind is not Parameter.KEYWORD_ONLY and after is not there:
            yield f"{name} is no longer argument {at + 1}"
        if after.kind not in (before.kind, Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY):
            yield f"{name} cannot be given by name"
        if before.default is Parameter.empty:
            continue
        if after.default is Parameter.empty:
            yield f"{name} is required"
        elif after.default != before.default:
            yield f"{name} defaults to {after.default!r}, not {before.default!r}"
    for name, p in new.items():
        if name not in kept and p.default is p.empty and str(p)[0] != "*":
            yield f"{name} is required"

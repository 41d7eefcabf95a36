"""The check of releases fails when the code loses something, and passes when it gains."""

import copy
import dataclasses
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import click
import freeze
import frozen_commands
import pytest

import exactrl as rl

FIRST = freeze.HERE / "2a4c48c"
ARL = "exactrl arl ewma --lam 0.3 --L 2 --shift 0 --quantiles 0.9"


def lost(part, key):
    assert key in freeze.entries(FIRST, part)
    return [fault.removeprefix(f"{key}: ") for fault in freeze.lost(FIRST, part, [key])]


def test_renaming_in_the_source_is_caught(tmp_path):
    """In a copy of the package, an argument and its flag, a key, and a saved key get new names."""
    package = shutil.copytree(
        Path(rl.__file__).parent, tmp_path / "exactrl", ignore=shutil.ignore_patterns("__pycache__")
    )
    for path in package.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        path.write_text(re.sub(r'\b(for_shift|sdrl|(?<=")labels(?="))\b', r"\1_2", text), "utf-8")
    keys = {
        "names": "EWMA",
        "flags": "exactrl design ewma",
        "outputs": ARL,
        "saved": "saved/ewma-run.json",
    }
    script = f"""import freeze, json
print(json.dumps([freeze.lost(freeze.HERE / "2a4c48c", p, [k]) for p, k in {keys}.items()]))"""
    done = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(freeze.HERE)])},
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        check=True,
    )
    names, flags, outputs, (saved,) = json.loads(done.stdout)
    assert names == ["EWMA: class.design(): for_shift is gone"]
    assert flags == ["exactrl design ewma: --for-shift is gone"]
    assert outputs == [f"{ARL}: json: sdrl is gone", f"{ARL}: csv: sdrl is gone"]
    assert "is damaged: 'labels_2'" in saved


@pytest.mark.parametrize(
    ("function", "faults"),
    [
        (lambda process, p=1: 0, []),
        (lambda process=None, p=1.0, more=0, *rest, again=0, **options: 0, []),
        (lambda source, p=1: 0, ["process is gone", "source is required"]),
        (lambda process: 0, ["p is gone"]),
        (lambda process, **options: 0, ["p is gone"]),
        (lambda process, p: 0, ["p is required"]),
        (lambda process, p=2: 0, ["p defaults to 2, not 1"]),
        (lambda process, more=0, p=1: 0, ["p is no longer argument 2"]),
        (lambda process, *, p=1: 0, ["p is no longer argument 2"]),
        (lambda process, /, p=1: 0, ["process cannot be given by name"]),
        (lambda process, p=1, *, more: 0, ["more is required"]),
    ],
)
def test_a_changed_signature(monkeypatch, function, faults):
    monkeypatch.setattr(rl, "as_process", function)
    assert lost("names", "as_process") == [f"(): {fault}" for fault in faults]


def test_keywords_may_move_but_options_must_stay(monkeypatch):
    def plot_arl(charts, shifts=None, ax=None, *, more=0, process=None):
        pass

    monkeypatch.setattr(rl, "plot_arl", plot_arl)
    assert lost("names", "plot_arl") == ["(): **options is gone"]


def test_names_may_be_added_but_not_dropped(monkeypatch):
    monkeypatch.setattr(rl, "more", len, raising=False)
    monkeypatch.setattr(rl.EWMA, "more", lambda self: 0, raising=False)
    monkeypatch.setattr(rl.EWMA, "raises", property(lambda self: 1 / 0), raising=False)
    monkeypatch.setattr(rl, "__all__", list({*rl.__all__, "more"} - {"load"}))
    assert lost("names", "EWMA") == lost("names", "EWMA(0.3, 2)") == []
    assert lost("names", "load") == ["NameError: name 'load' is not defined"]


@pytest.mark.parametrize(
    ("kind", "member", "value", "key", "fault"),
    [
        (rl.EWMA, "arl", property(len), "EWMA", "arl(): gone"),
        (rl.EWMA, "design", lambda self: 0, "EWMA", "class.design(): gone"),
        (rl.EWMA, "__hash__", None, "EWMA", "is __hash__: no longer"),
        (rl.EWMA, "limit", lambda self: 0, "EWMA(0.3, 2)", "has limit: no longer"),
        (rl.EWMA, "limit", property(lambda self: 1 / 0), "EWMA(0.3, 2)", "has limit: no longer"),
        (rl.FormulaCheck, "__bool__", None, "FormulaCheck", "is __bool__: no longer"),
        (rl.Multistage, "__init__", lambda self, p: None, "Multistage(2)", "has cov: no longer"),
    ],
)
def test_a_changed_member(monkeypatch, kind, member, value, key, fault):
    monkeypatch.setattr(kind, member, value)
    assert fault in lost("names", key)


def test_a_changed_base_class(monkeypatch):
    monkeypatch.setattr(rl, "AccuracyError", type("AccuracyError", (RuntimeError,), {}))
    assert lost("names", "AccuracyError") == ["is ArithmeticError: no longer"]


def test_a_result_that_is_not_exported(monkeypatch):
    class Limits(NamedTuple):
        standard: float
        widened: float
        worst: float

    (key,) = (key for key in freeze.entries(FIRST, "names") if key.endswith(".limits()"))
    monkeypatch.setattr(rl.ResidualEWMA, "limits", lambda self: Limits(1, 2, 3))
    assert any(
        fault.startswith("unpacks to standard widened worst,") for fault in lost("names", key)
    )


def test_columns_may_be_added_but_not_dropped(monkeypatch):
    key, frame = "load('saved/ewma-run.json').to_frame()", rl.Run.to_frame
    monkeypatch.setattr(rl.Run, "to_frame", lambda run: frame(run).assign(more=1))
    assert lost("names", key) == []
    monkeypatch.setattr(rl.Run, "to_frame", lambda run: frame(run).drop(columns="ucl"))
    assert lost("names", key) == ["columns ucl: no longer"]


def change_options(monkeypatch, change):
    usual = click.Command.get_params
    monkeypatch.setattr(click.Command, "get_params", lambda *given: change(usual(*given)))


def test_a_dropped_flag(monkeypatch, command):
    change_options(monkeypatch, lambda options: [p for p in options if "--scale" not in p.opts])
    assert command("arl ewma --lam 0.3 --L 2 --scale 2")[0] == 2
    assert lost("flags", "exactrl arl ewma") == ["--scale is gone"]


@pytest.mark.parametrize(
    ("flag", "changes", "faults"),
    [
        ("--L", {"opts": ["--L"]}, ["--L|--l* is gone"]),
        ("--L", {"opts": ["--L", "--l", "--width"], "hidden": True}, []),
        ("--lam", {"multiple": False}, ["--lam* cannot be repeated"]),
        ("--lam", {"required": True}, ["--lam* is required"]),
        ("--between", {"nargs": 1}, ["--between:2 takes 1 values"]),
        ("--neighbours", {"is_flag": False}, ["--neighbours:0 takes 1 values"]),
        ("--quantiles", {"multiple": True}, []),
    ],
)
def test_a_changed_flag(monkeypatch, flag, changes, faults):
    def changed(option):
        option = copy.copy(option)
        vars(option).update(changes if flag in option.opts else {})
        return option

    change_options(monkeypatch, lambda options: list(map(changed, options)))
    assert lost("flags", "exactrl table ewma") == faults


@pytest.mark.parametrize(("required", "faults"), [(False, []), (True, ["--more is required"])])
def test_an_added_flag(monkeypatch, required, faults):
    more = click.Option(["--more"], required=required, expose_value=False)
    change_options(monkeypatch, lambda options: [more, *options] if len(options) > 5 else options)
    assert lost("flags", "exactrl arl ewma") == faults


def test_a_dropped_command(monkeypatch):
    find = click.Group.get_command
    monkeypatch.setattr(
        click.Group, "get_command", lambda *given: None if "verify" in given else find(*given)
    )
    (fault,) = lost("flags", "exactrl verify")
    assert "No such command" in fault


def test_added_keys_and_columns_pass(monkeypatch):
    main = frozen_commands.main
    monkeypatch.setattr(frozen_commands, "main", lambda words: main([*words, "--scale", "1"]))
    assert "scale" in frozen_commands.output(ARL, ["csv"])["csv"].split()
    assert lost("outputs", ARL) == []


@pytest.mark.parametrize(
    ("part", "change"),
    [("statistic", lambda values: values * (1 + 1e-8)), ("signals", lambda signals: signals[1:])],
)
def test_a_run_that_resumes_differently(monkeypatch, part, change):
    resume = rl.Run.resume

    def changed(run, data):
        run = resume(run, data)
        return dataclasses.replace(run, **{part: change(getattr(run, part))})

    monkeypatch.setattr(rl.Run, "resume", changed)
    (fault,) = lost("saved", "saved/ewma-run.json")
    assert fault.startswith(f"{part} is ")


def test_a_stream_that_forgets_its_past(monkeypatch):
    load = rl.load
    monkeypatch.setattr(rl, "load", lambda path: load(path).chart.stream([0.1, 0.5, -1, 2]))
    assert "count is 6, not 10" in lost("saved", "saved/ss-cusum-stream.json")

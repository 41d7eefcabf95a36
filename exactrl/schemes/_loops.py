"""The two loops around a program's step: one for Python, and one for numba."""

from collections.abc import Sequence

from exactrl.schemes._program import Program


def series_loop(program: Program) -> str:
    """The source of a function that follows one series in plain Python.

    `loop(points, mode, reals, shapes, constants, outputs)` fills the lists in `outputs`, and
    returns the last mode and real parts. Each point serves for whichever size is asked for.
    """
    reals = [f"s{i}" for i in range(len(program.start))]
    before, at_each_point = _loading_constants(program)
    each_point = [
        *at_each_point,
        *(f"x{i} = x0" for i in range(1, len(program.sizes))),
        *_step(program),
        *(f"output{i}[t] = y{i}" for i in range(program.outputs)),
    ]
    body = [
        *(f"{name} = reals[{i}]" for i, name in enumerate(reals)),
        *(f"output{i} = outputs[{i}]" for i in range(program.outputs)),
        *before,
        *_under("for t, x0 in enumerate(points):", each_point),
        f"return mode, [{', '.join(reals)}]",
    ]
    return "\n".join(_under("def loop(points, mode, reals, shapes, constants, outputs):", body))


_RUNS_AT_ONCE = 8
"""A run's points each wait on the one before. Taking turns among runs keeps a processor busy."""


def many_runs_loop(program: Program) -> str:
    """The source of a kernel that advances many runs.

    In `loop(points, modes, reals, shapes, constants, outputs)`, points[size, run, t] is the plotted
    point if the sample has the size with that number. `modes` and `reals` have each run's state,
    and are updated. `outputs` is shaped (outputs, runs, time).
    """
    slots = range(len(program.start))
    before, at_each_point = _loading_constants(program)
    # Python's `and` and `or` skip the test for a tie unless it could matter. Here they would be
    # jumps, which cost more than the test.
    step = [x.replace(") and (", ") & (").replace(") or (", ") | (") for x in _step(program)]
    each_point = [
        "mode = modes[run]",
        *(f"s{i} = reals[run, {i}]" for i in slots),
        *(f"x{i} = points[{i}, run, t]" for i in range(len(program.sizes) or 1)),
        *at_each_point,
        *step,
        *(["modes[run] = mode"] if at_each_point else []),
        *(f"reals[run, {i}] = s{i}" for i in slots),
        *(f"outputs[{i}, run, t] = y{i}" for i in range(program.outputs)),
    ]
    # Unsigned indices spare numba the test for a negative one.
    group = f"range(uint64(first), uint64(min(first + {_RUNS_AT_ONCE}, len(modes))))"
    each_time = _under(f"for run in {group}:", each_point)
    each_group = _under("for t in range(uint64(points.shape[2])):", each_time)
    body = [*before, *_under(f"for first in range(0, len(modes), {_RUNS_AT_ONCE}):", each_group)]
    return "\n".join(_under("def loop(points, modes, reals, shapes, constants, outputs):", body))


def _loading_constants(program: Program) -> tuple[list[str], list[str]]:
    """The lines that read the constants: before the loop if there is one mode, or else in it."""
    numbers = range(len(program.constants[0]))
    if len(program.shapes) == 1:
        return [f"c{i} = constants[0][{i}]" for i in numbers], []
    return [], [f"c{i} = constants[mode][{i}]" for i in numbers]


def _step(program: Program) -> list[str]:
    """The lines that take the step of the present mode."""
    steps = program.steps
    if len(steps) == 1:
        return steps[0].splitlines()
    heads = [f"elif shape == {number}:" for number in range(len(steps))]
    heads[0], heads[-1] = "if shape == 0:", "else:"
    lines = ["shape = shapes[mode]"]
    for head, step in zip(heads, steps, strict=True):
        lines += _under(head, step.splitlines())
    return lines


def _under(head: str, lines: Sequence[str]) -> list[str]:
    return [head, *("    " + line for line in lines)]

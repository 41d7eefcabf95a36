"""Record the exactrl that Python imports as a release: `python tests/released/freeze.py NAME`."""

import inspect
import json
import shutil
import sys
import tempfile
import warnings
from contextlib import chdir, contextmanager
from fractions import Fraction
from pathlib import Path

import frozen_commands
import frozen_examples as examples
import frozen_files
import frozen_names

import exactrl as rl

HERE = Path(__file__).resolve().parent
CHECKS = {
    "names": frozen_names.lost,
    "flags": frozen_commands.lost_flags,
    "outputs": frozen_commands.lost_output,
    "saved": frozen_files.lost,
}


def releases():
    return sorted(path.parent for path in HERE.glob("*/names.json"))


def entries(release, part):
    return json.loads((release / f"{part}.json").read_text(encoding="utf-8"))


def lost(release, part, keys=None):
    """A line for each thing in a part of a release, or in some of its entries, that is lost."""
    frozen, faults = entries(release, part), []
    with _inside(release):
        for key in frozen if keys is None else keys:
            was = frozen[key]
            try:
                faults += [f"{key}: {fault}" for fault in CHECKS[part](key, was)]
            except Exception as error:
                faults.append(f"{key}: {type(error).__name__}: {error}")
    return faults


def freeze(release):
    """Write the folder, whole or not at all. Return what `frozen_examples.py` has no example of."""
    if release.exists():
        raise FileExistsError(f"{release} exists, and a frozen release is never rewritten")
    with tempfile.TemporaryDirectory() as draft:
        with _inside(draft):
            examples.write_data()
            Path("saved").mkdir()
            saved = dict(_saved(name, *calls) for name, calls in examples.SAVED.items())
            names = frozen_names.record(examples.CALLS, examples.RESULTS)
            flags = frozen_commands.record_flags()
            formats = dict.fromkeys(examples.COMMANDS, ("json", "csv"))
            formats |= dict.fromkeys(examples.FORMULAS, ("json",))
            lines = {f"exactrl {line}": styles for line, styles in formats.items()}
            outputs = {line: frozen_commands.output(line, lines[line]) for line in sorted(lines)}
            for part, found in zip(CHECKS, (names, flags, outputs, saved), strict=True):
                Path(f"{part}.json").write_text(_text(found), encoding="utf-8")
        shutil.copytree(draft, release)
    release.chmod(release.parent.stat().st_mode)
    shown = {names[call].get("is") for call in examples.CALLS}
    refused = [f"exactrl arl {name}" for name in examples.CHARTS if name not in examples.COMPUTED]
    paths = [path for path in flags if path not in refused]
    bases = rl.Chart, rl.RecursiveChart, rl.Process, rl.Rule  # which have no instances of their own
    return [
        name
        for name, kind in frozen_names.public().items()
        if inspect.isclass(kind) and name not in shown
        if not issubclass(kind, Exception) and kind not in bases
    ] + [path for path in paths if not any(line.startswith(f"{path} ") for line in outputs)]


@contextmanager
def _inside(folder):
    with chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore", rl.ExactrlWarning)  # the data are few, to be quick
        yield


def _saved(name, call, later):
    thing, path = frozen_names.evaluate(call, fed=_fed, Fraction=Fraction), f"saved/{name}.json"
    thing.save(path)
    return path, frozen_files.carried_on(thing, later)


def _fed(stream, data, reset=False):
    for x in data.to_numpy():
        if stream.update(x) and reset:
            stream.reset()
    return stream


def _text(value, depth=0):
    """JSON with a line for each key, and none for the items of a list."""
    if not isinstance(value, dict):
        return json.dumps(value, allow_nan=False)
    lines = [f"{' ' * depth} {json.dumps(k)}: {_text(v, depth + 1)}" for k, v in value.items()]
    return "{\n" + ",\n".join(lines) + "}" + "\n" * (depth == 0)


if __name__ == "__main__":
    if len(sys.argv) != 2 or not sys.argv[1][:1].isalnum() or "/" in sys.argv[1]:
        sys.exit("usage: freeze.py NAME, where NAME is the release's version or commit")
    try:
        gaps = freeze(HERE / sys.argv[1])
    except FileExistsError as error:
        sys.exit(str(error))
    print(f"Froze {Path(rl.__file__).parent} in {HERE / sys.argv[1]}.")
    if gaps:
        sys.exit(
            f"Only the signatures and flags of these are frozen: {', '.join(gaps)}. For their "
            "attributes, output and saved files, add them to frozen_examples.py, delete the "
            "folder and freeze again."
        )

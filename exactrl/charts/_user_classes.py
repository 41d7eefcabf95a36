"""Finding a class that a user has defined: among those in this process, or by running a file.

A file is run only by `class_in_file`, for a name that the user gave in a call or on the command
line. Names that come out of saved files and tables go to `classes_called`, which imports nothing.
"""

import os
import re
import runpy
import sys
import traceback
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

_NAMESPACES: dict[Path, dict[str, Any]] = {}
"""What each file defined when it was last run, which keeps its classes alive."""


def is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "exactrl"


def module_name(kind: type) -> str:
    """The same whether the class's file was imported or run by `class_in_file`."""
    return kind.__module__.removesuffix(".py")


def full_name(kind: type) -> str:
    return f"{module_name(kind)}.{kind.__name__}"


def classes_called(base: type, name: str) -> list[Any]:
    """Users' subclasses of this name or full name. Of one that was redefined, only the present."""
    present: dict[tuple[str, str], type] = {}
    for kind in _subclasses(base):
        if is_ours(kind) or "_name" not in vars(kind):
            continue
        if name in (kind.__name__, full_name(kind)):
            place = kind.__module__, kind.__qualname__
            if place not in present or not _is_in_its_module(present[place]):
                present[place] = kind
    return list(present.values())


def _subclasses(base: type) -> Iterator[type]:
    """Those of each class are in the order of their definition."""
    kind: type
    for kind in base.__subclasses__():
        yield kind
        yield from _subclasses(kind)


def _is_in_its_module(kind: type) -> bool:
    module = sys.modules.get(kind.__module__)
    namespaces = [getattr(module, "__dict__", {}), *_NAMESPACES.values()]
    return any(namespace.get(kind.__qualname__) is kind for namespace in namespaces)


def names_a_file(name: object) -> bool:
    """Whether this is `file.py:Class`, or such a file without its class."""
    return isinstance(name, str) and (name.lower().endswith(".py") or ".py:" in name.lower())


def class_in_file(base: type, spelled: str) -> Any:
    """Run the file of `file.py:Class`, and return that subclass of `base`."""
    file, _, name = spelled.rpartition(":")
    if not file.lower().endswith(".py"):
        file, name = spelled, ""
    namespace = _run(file)
    found = namespace.get(name)
    if not (isinstance(found, type) and issubclass(found, base)):
        kinds = {x: kind for x, kind in namespace.items() if isinstance(kind, type)}
        known = [x for x, kind in kinds.items() if issubclass(kind, base) and not is_ours(kind)]
        fault = f"{file} has no chart called {name}" if name else f"write {file}:Class"
        raise ValueError(f"{fault}: it defines {', '.join(known) or 'no chart'}")
    lacking = sorted(getattr(found, "__abstractmethods__", ()))
    if lacking:
        raise ValueError(f"{name} in {file} must define {' and '.join(lacking)}")
    return found


def _run(file: str) -> dict[str, Any]:
    """The names that a file defines.

    As under `python file.py`, it can import its neighbours. But it is not `__main__`, and what it
    prints goes to standard error, where it cannot spoil a table.
    """
    path = Path(file).expanduser().resolve()
    if not path.is_file():
        raise ValueError(f"cannot load {file}: there is no such file")
    folder = os.fspath(path.parent)
    sys.path.insert(0, folder)
    try:
        with redirect_stdout(sys.stderr):
            _NAMESPACES[path] = runpy.run_path(os.fspath(path), run_name=path.name)
    except (Exception, SystemExit) as error:
        raise ValueError(f"cannot load {file}{_explained(error, path)}") from None
    finally:
        sys.path.remove(folder)
    return _NAMESPACES[path]


def fault_in_file(error: BaseException) -> str | None:
    """An error in one line, if it was raised by the code of a file that `class_in_file` ran."""
    paths = [path for path in _NAMESPACES if _lines_of(error, path)]
    return f"{paths[-1].name}{_explained(error, paths[-1])}" if paths else None


def _lines_of(error: BaseException, path: Path) -> list[str]:
    """The file's lines in a traceback. That of a worker thread comes back only as text."""
    text = "".join(traceback.format_exception(error))
    return re.findall(rf'File "{re.escape(os.fspath(path))}", line (\d+)', text)


def _explained(error: BaseException, path: Path) -> str:
    """An error in one line, with the last line of the file that led to it."""
    lines = _lines_of(error, path)
    message = error.msg if isinstance(error, SyntaxError) else str(error)
    place = f", line {lines[-1]}" if lines else ""
    return f"{place}: {type(error).__name__}: {' '.join(message.split())}"

"""Loading a saved chart, whose class is either one of ours or one that the user has defined.

Loading never imports or runs a file. A user's class must already be defined, and must be the one
that was saved, as recursive/_definition.py records it.
"""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

from exactrl.charts._base import CHARTS, PRESETS, Chart
from exactrl.charts._joint import Joint
from exactrl.charts._user_classes import classes_called, module_name
from exactrl.monitoring._plan import MonitoringPlan
from exactrl.monitoring._stored import ChartNotAvailable, restore
from exactrl.numerics._errors import DesignWarning
from exactrl.numerics._types import Place


def load(path: Place) -> Any:
    """Read back the `Chart`, `Run` or `Stream` that was saved in a file.

    If the chart is a class of your own, define or import that class first, because loading runs no
    code from any file. A class of that name which is not the one that was saved is refused.

    Parameters
    ----------
    path
        The JSON file that `save`, or the command's `--save`, wrote.
    """
    return load_as(path, None)


def load_as(path: Place, family: type | None) -> Any:
    """The same, where the user has said which class is meant if the chart's is one of their own."""
    doubts: list[str] = []
    found = restore(path, partial(_chart, family=family, doubts=doubts), MonitoringPlan)
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}", DesignWarning, stacklevel=3)
    return found


def _chart(
    name: str,
    parameters: dict[str, Any],
    saved: Mapping[str, str] | None,
    family: Any,
    doubts: list[str],
) -> Any:
    """The chart of this name and these parameters. `saved` defines a class that is a user's."""
    if saved is not None:
        return _users_chart(parameters, saved, family, doubts)
    if name == Joint._name and "charts" in parameters:
        return Joint(*parameters["charts"])
    families = CHARTS | PRESETS
    if name not in families:
        raise ChartNotAvailable(
            f"a {name!r} chart: upgrade exactrl, or if that is a class of your own, define it first"
        )
    return families[name](**parameters)


def _users_chart(
    parameters: dict[str, Any], saved: Mapping[str, str], family: Any, doubts: list[str]
) -> Any:
    """The chart, from whichever class of its name has the definition that was saved."""
    name, module = saved["class"], saved["module"]
    kinds = [family] if family and family.__name__ == name else classes_called(Chart, name)
    if not kinds:
        raise ChartNotAvailable(
            f"a chart of the class {name} from {module}, which is not defined here. Loading runs "
            f"no code, so define or import the class first, or name it as file.py:{name}"
        )
    kinds.sort(key=lambda kind: module_name(kind) != module)
    alike = _behaving_as_saved(kinds, parameters, saved)
    for chart, present in alike:
        if present["code"] == saved["code"]:
            return chart
    for chart, present in alike:
        if present["python"] != saved["python"]:
            fault = f"was saved by another version of Python, so the code of {name} is not checked"
        elif present["module"] == module or type(chart) is family:
            fault = f"{name} has been edited since this was saved"
        else:
            continue
        doubts.append(f"{fault}. It acts as it did on trial points, so it is taken to be the same")
        return chart
    modules = " and ".join(dict.fromkeys(map(module_name, kinds)))
    raise ChartNotAvailable(
        f"a chart of the class {name} from {module}, but the {name} that is now defined, in "
        f"{modules}, is a different chart: define the class as it was when this was saved"
    )


def _behaving_as_saved(
    kinds: list[Any], parameters: dict[str, Any], saved: Mapping[str, str]
) -> list[tuple[Any, dict[str, str]]]:
    """The chart of each class that acts as the saved one did, with its present definition."""
    alike = []
    for kind in kinds:
        try:
            chart = kind(**parameters)
        except (TypeError, ValueError):  # it has other constants
            continue
        present = chart._definition()
        if present and present["behaviour"] == saved["behaviour"]:
            alike.append((chart, present))
    return alike

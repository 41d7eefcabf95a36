"""The tables in which charts and statistics are looked up by name."""

from collections.abc import Mapping


def require_free_name(name: str, newcomer: type, taken: Mapping[str, type]) -> None:
    """Refuse a class that would take the place of one of the library's own.

    Saved files and the command know a class by its name alone, so they would run the newcomer
    without a word. A user's class may be replaced, as when a notebook's cell is run again.
    """
    holder = taken.get(name)
    if holder is None or holder.__module__.partition(".")[0] != "exactrl":
        return
    reloaded = (holder.__module__, holder.__name__) == (newcomer.__module__, newcomer.__name__)
    if not reloaded:
        raise ValueError(
            f"the name {name!r} belongs to exactrl's {holder.__name__}: "
            f"give {newcomer.__name__} another"
        )

"""Where the states of a diagram go, so that few of its arrows cross.

The states lie on a circle, except that the one with the most neighbours may take the centre. Their
order is improved one move at a time, until no move helps. That finds a good layout, which need not
be the best. Points in the plane are complex numbers.
"""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

_MAX_ARRANGED = 16  # states; the search for a better order of more would take seconds
_CLEARANCE = 0.2  # an arrow that passes nearer to a state, on a circle of radius 1, runs over it
_ROUNDING = 1e-9


def layout(count: int, edges: Iterable[tuple[int, int]]) -> np.ndarray:
    """The place of each of so many states. State 0 is at the left, or in the centre."""
    pairs = np.array(sorted({tuple(sorted(edge)) for edge in edges if edge[0] != edge[1]}))
    if count > _MAX_ARRANGED or len(pairs) == 0:
        return _places(list(range(count)), count)
    hub = int(np.bincount(pairs.ravel()).argmax())
    rings = [list(range(count)), [state for state in range(count) if state != hub]]
    candidates = [_improved(ring, count, pairs) for ring in rings]
    return min(candidates, key=lambda places: _faults(places, pairs))  # the circle wins a tie


def _places(ring: list[int], count: int) -> np.ndarray:
    """The ring's states clockwise from the left, and any other state in the centre."""
    places = np.zeros(count, complex)
    places[ring] = -np.exp(-2j * np.pi * np.arange(len(ring)) / len(ring))
    return places


def _improved(ring: list[int], count: int, pairs: np.ndarray) -> np.ndarray:
    """The places with fewest faults, and then shortest arrows, to which single moves lead."""

    def cost(order: list[int]) -> tuple[int, float]:
        places = _places(order, count)
        length = abs(places[pairs[:, 0]] - places[pairs[:, 1]]).sum()
        return _faults(places, pairs), round(length, 6)  # so that mirror images tie

    while True:
        best = min([ring, *_moves(ring)], key=cost)
        if best is ring:
            return _places(ring, count)
        ring = best


def _moves(ring: list[int]) -> Iterator[list[int]]:
    """The orders in which one state has moved, or one stretch is reversed. The first stays."""
    for first, last in itertools.combinations(range(1, len(ring)), 2):
        stretch = ring[first : last + 1]
        for changed in (stretch[::-1], stretch[1:] + stretch[:1], stretch[-1:] + stretch[:-1]):
            yield ring[:first] + changed + ring[last + 1 :]


def _faults(places: np.ndarray, pairs: np.ndarray) -> int:
    """How often two arrows cross, or an arrow runs over a state."""
    tails, heads = places[pairs[:, :1]], places[pairs[:, 1:]]
    seen = (places - tails) / (heads - tails)  # each state, as seen by an arrow from 0 to 1
    is_alongside = (seen.real > _ROUNDING) & (seen.real < 1 - _ROUNDING)
    runs_over = is_alongside & (abs(seen.imag * (heads - tails)) < _CLEARANCE)
    separates = seen.imag[:, pairs[:, 0]] * seen.imag[:, pairs[:, 1]] < -_ROUNDING
    # An arrow over the centre would lie along others, so it counts as crossing them all.
    weights = np.where(places == 0, len(pairs), 1)
    return int((separates & separates.T).sum() // 2 + (runs_over * weights).sum())

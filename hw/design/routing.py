"""Joins the pins of each net with straight wires that keep clear of parts and of other nets."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

Point = tuple[float, float]
Wire = tuple[Point, Point]  # also a box, by two corners


def _spans(wire: Wire) -> Iterator[tuple[float, float]]:
    return ((min(ends), max(ends)) for ends in zip(*wire, strict=True))


def nearest(wire: Wire, point: Point) -> Point:
    x, y = (min(max(value, low), high) for value, (low, high) in zip(point, _spans(wire), strict=True))
    return x, y


def _touch(one: Wire, other: Wire) -> bool:
    return all(a[0] <= b[1] and b[0] <= a[1] for a, b in zip(_spans(one), _spans(other), strict=True))


def route(nets: Mapping[str, Sequence[Point]], bodies: Sequence[Wire], labelled: Sequence[Point]
          ) -> dict[str, list[Wire]]:
    """Raises rather than draw a wire that would read as a joint which the netlist lacks."""
    wires: dict[str, list[Wire]] = {}
    for name, points in nets.items():
        foreign = [wire for others in wires.values() for wire in others]
        spots = [*labelled, *(point for other in nets if other != name for point in nets[other]),
                 *(end for wire in foreign for end in wire)]
        obstacles = [*bodies, *((spot, spot) for spot in spots)]
        tree, waiting = [(points[0], points[0])], list(points[1:])
        while waiting:
            paths = [(abs(a[0] - b[0]) + abs(a[1] - b[1]), a, [*pairwise((a, corner, b))])
                     for a in waiting for wire in tree for b in [nearest(wire, a)]
                     for corner in ((a[0], b[1]), (b[0], a[1]))]
            clear = [(length, a, path) for length, a, path in paths
                     if not any(_touch(wire, obstacle) for wire in path for obstacle in obstacles)
                     and not any(_touch((path[0][1], path[0][1]), wire) for wire in foreign)]
            if not clear:
                raise ValueError(f"net {name} cannot reach {waiting}. Move a part.")
            _, reached, path = min(clear, key=lambda option: option[0])
            waiting.remove(reached)
            tree += path
        wires[name] = [wire for wire in tree if wire[0] != wire[1]]
    return wires


def junctions(wires: Sequence[Wire], pins: Sequence[Point]) -> set[Point]:
    """Where three or more branches of one net meet."""
    ends = [end for wire in wires for end in wire]
    return {end for end in ends if pins.count(end) + sum(
        1 if end in wire else 2 for wire in wires if nearest(wire, end) == end) > 2}

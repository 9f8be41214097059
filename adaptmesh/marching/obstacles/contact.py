"""Where a solution lies on its floor, and where the edges of that set are going."""

import math
from dataclasses import dataclass

import numpy as np

from ...kernels.jit import Array

# A fixed point is held only while an edge is this many times its travel away.
_CLEARANCE = 1.5
# An edge is old once a step adds little to the root of its age: that starts at this part.
_OLD = 0.9
# In a step, an edge is expected to free at most so many diffusion lengths.
_FASTEST = 4.0
# An edge goes at most this part of the way to the next edge or end, on the free side and the other.
_INTO_FREE, _INTO_CONTACT = 0.4, 0.9


@dataclass(slots=True)
class Edge:
    """A free boundary. From its `birth`, which is an age, it moves about as the root of time."""

    x: float
    side: int
    """0 if the solution is free on its right, and 1 if on its left."""
    birth: float
    speed: float = 0.0
    bend: float = 0.0
    """The first two terms of its path, in that root."""

    def travel(self, age: float, dt: float) -> float:
        """Return how far it is expected to go in a step."""
        root = math.sqrt(age + dt - self.birth) - math.sqrt(age - self.birth)
        return root * (self.speed + root * self.bend)

    def path(self, age: float, spans: Array) -> tuple[Array, Array]:
        """Return its travel and its speed after each of some `spans`."""
        roots = np.sqrt(spans + (age - self.birth))
        gone = roots - math.sqrt(age - self.birth)
        mean = self.speed + gone * self.bend
        return gone * mean, (mean - self.speed / 2) / roots

    def learn(self, ages: list[float], places: list[float], smooth: bool, now: float) -> None:
        """Take its path from the age `now` on, from its `places` at three `ages`."""
        (a, b, c), (p, q, r) = (math.sqrt(max(age - self.birth, 0.0)) for age in ages), places
        if a < b < c:
            p = q if q == r else p  # it has come to rest on a peak
            chord = (r - p) / (c - a)
            bend = (chord - (q - p) / (b - a)) / (c - b)
            if smooth or q == r:
                self.bend = bend
            else:  # a young edge is more like a root than its places can show
                self.bend = (self.bend + bend) / 2 * (a > _OLD * c)
            self.speed = chord + self.bend * (2 * math.sqrt(now - self.birth) - a - c)

    def restrain(self, age: float, dt: float, diffusion: float) -> None:
        """Keep it from running into the contact set faster than diffusion could free that."""
        travel = self.travel(age, dt) * (2 * self.side - 1)
        most = _FASTEST * (diffusion * dt) ** 0.5
        if travel > most:
            self.speed, self.bend = self.speed * most / travel, self.bend * most / travel


@dataclass(slots=True)
class ContactSet:
    """Intervals between `edges`; `first` says whether the left end is in one."""

    edges: list[Edge]
    first: bool = False

    @property
    def places(self) -> Array:
        return np.array([edge.x for edge in self.edges])

    def holds(self, x: Array) -> Array:
        """Say which of `x` are in contact."""
        return self.places.searchsorted(x) % 2 != self.first

    def pins(self, fixed: Array, travels: list[float], gap: float) -> Array:
        """Return the edges, the ends, and the `fixed` points that are not in an edge's way."""
        inner = fixed[1:-1]
        for edge, travel in zip(self.edges, travels, strict=True):
            inner = inner[np.abs(inner - edge.x) > _CLEARANCE * abs(travel) + gap]
        return np.sort(np.concatenate((fixed[[0, -1]], inner, self.places)))

    def travels(self, age: float, dt: float, domain: tuple[float, float]) -> list[float]:
        """Return how far the edges' nodes go in a step; they must not meet."""
        x, result = [domain[0], *(edge.x for edge in self.edges), domain[1]], []
        for i, edge in enumerate(self.edges):
            towards_end = (i == 0, i == len(self.edges) - 1)[edge.side]
            parts = [_INTO_CONTACT / (2 - towards_end), _INTO_FREE][:: 1 - 2 * edge.side]
            limits = parts[0] * (x[i] - edge.x), parts[1] * (x[i + 2] - edge.x)
            result.append(min(max(edge.travel(age, dt), limits[0]), limits[1]))
        return result

    def at(self, places: Array, domain: tuple[float, float], gap: float) -> "ContactSet":
        """Move the edges: drop those that pass another or an end, and keep the rest apart."""
        kept: list[Edge] = []
        first, before = self.first, 0.0
        for edge, place in zip(self.edges, places.tolist(), strict=True):
            moved, edge.x = abs(place - edge.x), place
            if not kept and edge.x < domain[0] + gap:
                first = not first
            elif kept and edge.x < kept[-1].x + (gap if edge.side else -gap):
                kept.pop()
            else:
                if kept and edge.x < kept[-1].x + gap:  # at a peak, the stiller one stays on it
                    kept[-1].x = kept[-1].x if before <= moved else edge.x - gap
                    edge.x = kept[-1].x + gap if before <= moved else edge.x
                before = moved
                kept.append(edge)
        return ContactSet([edge for edge in kept if edge.x <= domain[1] - gap], first)

    def revised(
        self, x: Array, dips: list[list[float]], low: Array, rising: Array, age: float
    ) -> "ContactSet":
        """Return the set after a look at the increasing points `x`, which hold both ends.

        It gains the intervals `dips`, and any gap that is all too `low` to tell from the floor;
        and it loses the points that are `rising`.
        """
        held, limits = self.holds(x), np.concatenate((self.places, *dips))
        for left, right in dips:
            held |= (left <= x) & (x <= right)
        x = np.concatenate((x, limits))
        order, known = x.argsort(kind="stable"), np.ones(len(limits), bool)
        x = x[order]
        held, low, staying = (np.concatenate((each, known))[order] for each in (held, low, ~rising))
        gaps = held.cumsum()
        held |= np.bincount(gaps, ~(low | held))[gaps] == 0
        held &= staying
        edges, old = [], {(edge.x, edge.side): edge for edge in self.edges}
        for i in np.flatnonzero(held[1:] != held[:-1]).tolist():
            side = int(held[i + 1])
            edges.append(old.get((x.item(i + side), side)) or Edge(x.item(i + side), side, age))
        return ContactSet(edges, bool(held[0]))

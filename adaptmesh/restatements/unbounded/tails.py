"""How the rows of a solution behave towards a cut of an infinite domain."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...kernels.jit import EPS

# Places at which a tail is read: the cut, which may have a layer of its own, and then four to each
# of three halvings of x.
STEPS = math.log(2) / 4 * np.arange(14)
# A row has roughly settled if it moves by this part of its size in the outer half of the cut.
_SETTLED = 0.15
# A change is real if it is so many times the band.
_CLEAR = 3.0
# From one doubling of x to the next, the decay of a power is the same and that of an exponential
# doubles. Between them lies this.
_EXPONENTIAL = 1.4
# A measured power is taken for the nearest whole one within this, or believed if it repeats so;
# it is then rounded to twelfths, which hold the halves, thirds and quarters of similarity laws.
_WHOLE, _REPEATS, _FRACTIONS = 0.12, 0.03, 12


@dataclass(slots=True)
class Tail:
    """One row at `STEPS` inside a cut, read through its changes over each halving of ``x``."""

    values: list[float]
    last: list[float]
    """Over the halving next to the cut. On a long cut `values` lie deeper, out of its influence."""
    noise: float
    size: float
    near: float
    """The size of the row far inside the cut."""
    depth: float
    """How far inside the cut `values` begin, in ``log x``."""

    @property
    def changes(self) -> list[float]:
        """The range over each halving, from the cut inwards."""
        parts = (self.values[first : first + 5] for first in (1, 5, 9))
        return [max(part) - min(part) for part in parts]

    @property
    def is_flat(self) -> bool:
        return max(self.last) - min(self.last) <= _SETTLED * self.size + _CLEAR * self.noise

    @property
    def power(self) -> float | None:
        """The power of ``x`` at which the row leaves or nears a constant, if it is monotone."""
        outer, inner = self.values[1] - self.values[5], self.values[5] - self.values[9]
        steady = outer * inner > 0 and min(abs(outer), abs(inner)) > _CLEAR * self.noise
        return math.log2(outer / inner) if steady else None

    @property
    def vanishes(self) -> bool:
        """Whether the limit may be zero."""
        return abs(self.values[1]) <= 10 * self.changes[0]

    def growth(self, earlier: float | None) -> float | None:
        """Return the power at which the row grows, if that is plain; 0 is a logarithm.

        It is plain if it is whole, or was much the same on an `earlier`, shorter cut.
        """
        power = self.power
        if power is None or power < -_WHOLE or self.is_flat:
            return None
        if abs(power - round(power)) < _WHOLE:
            return float(round(power))
        repeats = earlier is not None and abs(power - earlier) < _REPEATS
        return round(_FRACTIONS * power) / _FRACTIONS if repeats else None

    def rise(self, power: float) -> float:
        """Return how far inside the cut, in ``log x``, the growth began to outweigh the rest."""
        grown = self.changes[0] / (1 - 2.0**-power)
        return self.depth + math.log(grown / max(self.near, EPS * grown)) / power

    def decay(self) -> tuple[float, float]:
        """Return the e-folds lost in the last doubling of ``x``, and their factor in the next."""
        outer, middle, inner = (max(change, 1e-300) for change in self.changes)
        last, before = math.log(middle / outer), math.log(inner / middle)
        rises = {a < b for a, b in pairwise(self.values[1:])}
        plain = outer > _CLEAR * self.noise and len(rises) == 1
        return last, 1.0 if plain and last <= max(_EXPONENTIAL * before, 1.0) else 2.0

    def further(self, aim: float) -> float:
        """Return how far on in ``log x`` the row is within `aim` of its limit, or infinity."""
        (last, growth), outer = self.decay(), self.changes[0]
        if outer <= aim * self.size:
            return 0.0
        if last <= 0.01:
            return 0.0 if outer <= _CLEAR * self.noise else math.inf
        folds = math.log(outer / (aim * self.size)) / last
        way = math.log(folds / 2 + 1) if growth > 1 else folds * math.log(2)
        # The last change is about the distance from the limit one halving further in.
        return max(way - math.log(2) - self.depth, 0.0)


def decay_weights(tails: list[Tail]) -> list[tuple[int, float]]:
    """Return negative powers for the weights of rows that decay to zero like powers.

    The slowest row gets half its power, which keeps it above the difference increments down to the
    tightest tolerance. Each derivative decays one power faster, and without that in its weight its
    rounding would be multiplied by ``x``.
    """
    powers = {
        row: power
        for row, tail in enumerate(tails)
        if (power := tail.power) is not None and power < 0 and tail.decay()[1] == 1
    }
    first = max(powers, key=powers.__getitem__, default=None)
    if first is None:
        return []
    own = round(powers[first] * 2) / 4 * tails[first].vanishes
    rounded = {row: own + round(power - powers[first]) for row, power in powers.items()}
    return [(row, power) for row, power in rounded.items() if power and tails[row].vanishes]

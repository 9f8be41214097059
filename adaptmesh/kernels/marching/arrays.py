"""The arrays that the kernels of a step share.

A *state* is ``(n, width, groups, LANES)``: by component, coefficient and cell. Idle lanes repeat
the last cell. With ``z`` in [0, 1] and Legendre's ``P_j`` of ``2 z - 1``, a cell holds::

    value + rise z + c_2 (P_2 - P_0) + c_3 (P_3 - P_1) + ...

*Jets* have ``x`` as a first row, then ``u``, ``u'`` and perhaps ``u''`` for each component.
*Terms* are the flux, source and capacity of ``capacity u_t + x^-m (x^m flux)_x = source``. An
equation with ``u''`` among its jets has no flux; it is collocated, and its slope is continuous.
"""

from typing import NamedTuple

from ..jit import Array

VALUE, RISE = 0, 1
FLUX, SOURCE, CAPACITY = range(3)
# Rows of `Step.cells`: the left node and the length at the start, and what the step adds to each.
LEFT, LENGTH, SHIFT, STRETCH = range(4)
# Rows of the tails, which are the last Legendre terms: in space at any stage, and in time.
SPACE, TIME = range(2)
# An end's equations are these matrices times the weak residual, the outward flux, u and u'.
ON_RESIDUAL, ON_FLUX, ON_VALUE, ON_SLOPE = range(4)


class Tables(NamedTuple):
    """A discretisation in space and time."""

    points: Array
    """The Gauss points of [0, 1]."""
    trial: Array
    """``(3, points + 2, width)``: the basis and two derivatives there, and at the two ends."""
    test: Array
    """``(2, width + 2, points)``: what each equation takes of the residual and of the flux. The
    last two rows give the outward flux at the ends of the cell."""
    place: Array
    """``(n, width)``: the index of each unknown in a cell's matrix. Those of the nodes are last."""
    nodes: Array
    rates: Array
    shifts: Array
    into: Array
    back: Array
    summaries: Array
    """From the stages to their last Legendre term, and to each derivative at the end."""
    explicit: float
    power: int
    """The ``m`` of the geometry."""


class Step(NamedTuple):
    """The iterate of a step, and the equation there."""

    cells: Array
    progress: Array
    """By stage: the part of their way that the nodes have gone, and its rate over the mean."""
    start: Array
    increments: Array
    """A state for each stage, less `start`."""
    known: Array
    """The part of ``u_t`` that an explicit stage brings."""
    jets: Array
    """``(rows, copies, points, groups, LANES)``: the stages, and then one of them with each row
    but ``x`` moved in turn."""
    terms: Array
    """``(3, n, copies, points, groups, LANES)``."""
    ends: Array
    """``(2, 4, n, n)``, by side."""
    residual: Array
    """``(stages, n width, groups, LANES)``."""
    sizes: Array
    """By component: its largest magnitude, and the least to measure it against."""
    used: int
    """How many cells are not idle."""


class Factors(NamedTuple):
    """The shifted problems, condensed to the nodes and factorised."""

    cells: Array
    """``(shifts, groups, n width, n width, 2, LANES)``: real and imaginary parts."""
    band: Array
    pivots: Array
    slots: Array
    """The first unknown of each node in `band`."""
    sides: Array
    """Room for right sides: ``(shifts, groups, n width, 2, LANES)``."""
    nodal: Array
    """Room for those of `band`."""
    shared: int
    """The components that are continuous, and so have unknowns at the nodes."""

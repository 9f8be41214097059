"""Where the coefficients of a linear equation ``u'' = f_u u + f_du u' + g`` allow a thin layer."""

import math

from ..jit import Array, helper, lean

# A layer is thin if a cell spans this many of its thicknesses.
_THIN = 12.0
# A Gaussian falls below any tolerance within so many thicknesses of its centre,
_GAUSSIAN_REACH = 6.0
# and needs cells this much shorter than an exponential of the same thickness does.
_GAUSSIAN_STEP = 0.55
MOST_POINTS = 200


@helper
def _rate(by_value: float, by_slope: float) -> float:
    """Return the largest real part of a root of ``r^2 = f_du r + f_u``."""
    return 0.5 * by_slope + math.sqrt(max(0.25 * by_slope * by_slope + by_value, 0.0))


@lean
def layer_points(
    mesh: Array, jacobian: Array, t: Array, order: int, error: float, points: Array
) -> int:
    """Write and count `points`, in no order, that would resolve thin layers to a relative `error`.

    A layer ``exp(-x / w)`` at an end gets Bakhvalov's mesh. Where ``f_du`` falls through zero,
    the layer is a Gaussian, and gets equal cells. `jacobian` is sampled at `t` in each cell.
    """
    step = 4.0 * math.exp((math.log(0.5 * error) + math.lgamma(order + 1.0)) / order)
    count, k = 0, len(t)
    for end in (0, -1):
        inward = 1.0 + 2.0 * end
        rate = _rate(jacobian[0, end], -inward * jacobian[1, end])
        if rate * abs(mesh[1 + 3 * end] - mesh[end]) > _THIN:
            for j in range(1, min(int(order / step - 0.1), len(points) // 2) + 1):
                points[count] = mesh[end] - inward * order / rate * math.log(1.0 - j * step / order)
                count += 1
    last, side = mesh[0], int(_GAUSSIAN_REACH / (_GAUSSIAN_STEP * step)) + 1
    for at in range(jacobian.shape[1]):
        h = mesh[at // k + 1] - mesh[at // k]
        x, before, after = (
            mesh[at // k] + h * t[at % k],
            jacobian[1, max(at - 1, 0)],
            jacobian[1, at],
        )
        if before > 0 >= after and count + 2 * side < len(points):
            thickness = math.sqrt((x - last) / (before - after))
            if h > 0.5 * _THIN * thickness:
                centre = last + (x - last) * before / (before - after)
                for j in range(-side, side + 1):
                    points[count] = centre + j * _GAUSSIAN_STEP * step * thickness
                    count += 1
        last = x
    return count


@lean
def spacings(x: Array, start: float, stop: float, longest: float, sizes: Array) -> int:
    """Make a mesh, in place, of the sorted `x` in a range, and count its cells.

    Writes their `sizes`, up to `longest`.
    """
    count, x[0] = 0, start
    for i in range(1, len(x)):
        if x[count] < x[i] <= stop:
            sizes[count], x[count + 1] = min(x[i] - x[count], longest), x[i]
            count += 1
    return count

"""All that uses numba's private names, to compile sooner and to cache safely."""

import numba

# The releases on which the tests have passed with these. Others get numba's own, slower, ways.
TESTED = (0, 68) <= numba.version_info.short <= (0, 68)

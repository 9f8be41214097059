"""Not built yet."""

solve_bvp = NotImplemented

"""Not built yet."""

Parabolic = NotImplemented

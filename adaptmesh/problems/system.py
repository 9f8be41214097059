"""Not built yet."""

System = NotImplemented

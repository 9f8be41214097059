"""Not built yet."""

Evolution = NotImplemented

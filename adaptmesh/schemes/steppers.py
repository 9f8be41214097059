"""Not built yet."""

CrankNicolson = NotImplemented
ImplicitEuler = NotImplemented

"""Measurements of adaptmesh, one module a question. Run them with ``python -m studies``."""

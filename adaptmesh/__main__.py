"""``python -m adaptmesh``."""

from .cli import main

raise SystemExit(main())

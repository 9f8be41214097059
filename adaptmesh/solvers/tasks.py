"""The one place that asks whether a problem marches in time."""

from typing import Any

from .base import Options, Task
from .stationary import Stationary


def task_for(problem: Any, options: Options) -> Task:
    """Return the task that solves `problem`."""
    return Stationary(problem, options)

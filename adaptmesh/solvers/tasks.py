"""The one place that asks whether a problem marches in time."""

from typing import Any

from ..posteriors.john_wu import JohnWu
from ..problems.parabolic import Parabolic
from ..schemes.collocation import Collocation
from ..schemes.steppers import EqualSteps
from .audited import Audited
from .base import Options, Task
from .evolving import Evolving
from .lockstep import PaperTask
from .stationary import Stationary


def task_for(problem: Any, options: Options) -> Task:
    """Return the task that solves `problem`."""
    if not isinstance(problem, Parabolic):
        return Stationary(problem, options)
    if not isinstance(options.stepper, EqualSteps | None):
        raise TypeError(
            "stepper must be ImplicitEuler(steps=...) or CrankNicolson(steps=...), "
            f"not {options.stepper!r}"
        )
    if isinstance(options.posterior, JohnWu):
        return PaperTask(problem, options, options.posterior)
    if options.stepper is None and isinstance(options.scheme, Collocation):
        return Evolving(problem, options)
    return Audited(problem, options)

"""The package's warnings, attributed to the caller's line however deep they arise."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_silent = ContextVar("silent", default=False)


class ConvergenceWarning(UserWarning):
    """An optimiser stopped early, or its restarts disagree."""


class DataWarning(UserWarning):
    """The data were usable, but something in them was left out or deserves a look."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    if _silent.get():
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("mlgcp."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def silenced() -> Iterator[None]:
    """Mute `warn` in this thread alone, which `warnings.catch_warnings` cannot do."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)

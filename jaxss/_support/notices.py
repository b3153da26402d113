"""Warnings that point at the user's own line, however deep in the package they arise."""

import inspect
import warnings


def outside() -> int:
    """The `stacklevel` at which a warning from the caller names the code that called into the package."""
    frame, depth, level = inspect.currentframe(), 0, 1
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("jaxss."):
            level = depth + 1
        frame, depth = frame.f_back, depth + 1
    return level


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=outside())

"""The package's warning, and a way to hold it back that no other thread can see."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1]) + os.sep
_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


class LifemixWarning(UserWarning):
    """A result was returned, but it needs caution.

    Examples
    --------
    >>> import warnings
    >>> import lifemix
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", lifemix.LifemixWarning)
    ...     biased = lifemix.order_statistics(lifemix.invgauss3(1), 5, "pasha")
    """


def warn(message: str) -> None:
    """Issue a `LifemixWarning` at the first caller outside the package."""
    if (held := _HELD.get()) is not None:
        if message not in held:
            held.append(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LifemixWarning, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect this thread's distinct messages to `warn`, instead of issuing them."""
    messages: list[str] = []
    token = _HELD.set(messages)
    try:
        yield messages
    finally:
        _HELD.reset(token)

"""Calling functions that were written for scalars, or that raise at extreme arguments."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._typing import Array

# How special functions give up. A warning is raised if the user's filters say so, and
# from compiled code it may arrive as a SystemError.
_NUMERICAL = (ArithmeticError, Warning, RuntimeError, SystemError)
_FEW = 8  # points, which are tried one by one


def call_hook(hook: Callable[..., Any], x: Array, shapes: Sequence[Array]) -> Array:
    """Return a new vector of ``hook(x, *shapes)``, with NaN where it gives up.

    The arguments are vectors of one length, which is what SciPy passes.
    """
    if len(x) == 1:
        # A hook for scalars would take one value, but with NumPy's DeprecationWarning.
        return call_hook(hook, x.repeat(2), [s.repeat(2) for s in shapes])[:1]
    try:
        values = np.array(hook(x.copy(), *shapes), dtype=float)
        if values.shape == x.shape:
            return values
    except RecursionError:
        raise
    except _NUMERICAL:
        if len(x) > _FEW:
            halves = slice(len(x) // 2), slice(len(x) // 2, None)
            parts = [call_hook(hook, x[h], [s[h] for s in shapes]) for h in halves]
            return np.concatenate(parts)
    except (TypeError, ValueError, IndexError):
        pass
    return _one_by_one(hook, x, shapes)


def _one_by_one(hook: Callable[..., Any], x: Array, shapes: Sequence[Array]) -> Array:
    values = np.full(len(x), np.nan)
    for i, arguments in enumerate(zip(x, *shapes, strict=True)):
        try:
            values[i] = np.asarray(hook(*arguments), dtype=float).item()
        except RecursionError:
            raise
        except _NUMERICAL:
            continue
        except ValueError as error:
            # The math module's way to refuse log(0). Any other is the hook's own fault.
            if not any(word in str(error) for word in ("domain", "expected a", "NaN")):
                raise
    return values

"""Mending what SciPy's own objects lose in a pickle."""

from typing import Any

from scipy import stats

from .scipy_private import new_style_parameters

_STANDARD_NORMAL = type(stats.Normal())


def restore_normals(loaded: Any) -> None:
    """Give each ``stats.Normal(mu=, sigma=)`` in a `loaded` distribution its class back.

    ``Normal.__new__`` picks the standard normal when it gets no arguments, as from
    ``pickle``. The copy then shows its parameters, but computes without them.
    """
    if type(loaded) is _STANDARD_NORMAL and new_style_parameters(loaded):
        loaded.__class__ = stats.Normal
        loaded.reset_cache()  # which holds the standard normal's methods
    elif isinstance(loaded, tuple | list):
        for item in loaded:
            restore_normals(item)
    elif hasattr(loaded, "icdf") and not isinstance(loaded, type):
        restore_normals(list(vars(loaded).values()))  # a mixture or a transformation

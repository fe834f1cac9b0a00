"""The types of the public face, and the looser ones of the kernels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, Protocol, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
# A NumPy scalar or array. Kernels take either, which NumPy's stubs cannot express.
Real: TypeAlias = Any
# An object of SciPy's, inside the package, where its private names are read.
Dist: TypeAlias = Any

FloatArray: TypeAlias = NDArray[np.float64]
Floats: TypeAlias = np.float64 | FloatArray
Size: TypeAlias = int | Sequence[int] | None
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Random: TypeAlias = np.random.Generator | np.random.RandomState
Workers: TypeAlias = int | Executor | Callable[..., Any]


class Distribution(Protocol):
    """The type of a ``dist`` argument: frozen, shapeless or new-style.

    Examples
    --------
    >>> import lifemix
    >>> from scipy import stats
    >>> def rate_at_one(dist: lifemix.Distribution) -> float:
    ...     return float(lifemix.hazard(dist, 1))
    >>> rate_at_one(stats.expon)
    1.0
    """

    @property
    def cdf(self) -> Callable[..., Any]: ...
    @property
    def support(self) -> Callable[..., Any]: ...


class Sampleable(Protocol):
    """An object that offers ``rvs(size=, random_state=)``, if nothing else."""

    @property
    def rvs(self) -> Callable[..., Any]: ...


class Elementwise(Protocol):
    """A method such as ``cdf``. A number gives a number, unless a shape is an array."""

    @overload
    def __call__(self, x: float, /) -> np.float64: ...  # type: ignore[overload-overlap]
    @overload
    def __call__(self, x: ArrayLike, /) -> FloatArray: ...


class FrozenDistribution(Protocol):
    """The type of the distributions that lifemix returns, with SciPy's methods.

    Examples
    --------
    >>> import lifemix
    >>> life: lifemix.FrozenDistribution = lifemix.poisson_weibull_min(2, 1.5, scale=3)
    >>> life
    poisson_weibull_min(lam=2, c=1.5, scale=3)
    """

    dist: Any
    args: tuple[Any, ...]
    kwds: dict[str, Any]
    a: float
    b: float
    random_state: Any
    pdf: Elementwise
    logpdf: Elementwise
    cdf: Elementwise
    logcdf: Elementwise
    sf: Elementwise
    logsf: Elementwise
    ppf: Elementwise
    isf: Elementwise

    @overload
    def rvs(self, size: None = None, random_state: Any = None) -> np.float64: ...
    @overload
    def rvs(
        self, size: int | Sequence[int], random_state: Any = None
    ) -> FloatArray: ...
    def support(self) -> tuple[np.float64, np.float64]: ...
    def interval(self, confidence: ArrayLike) -> tuple[Floats, Floats]: ...
    def median(self) -> np.float64: ...
    def mean(self) -> np.float64: ...
    def var(self) -> np.float64: ...
    def std(self) -> np.float64: ...
    def moment(self, order: int) -> np.float64: ...
    def entropy(self) -> np.float64: ...
    def stats(self, moments: str = "mv") -> Any: ...
    def expect(self, func: Any = None, *args: Any, **kwds: Any) -> np.float64: ...


class ContinuousFamily(Protocol):
    """The type of a ``family`` argument: an unfrozen ``rv_continuous``."""

    @property
    def name(self) -> str: ...
    @property
    def shapes(self) -> str | None: ...
    @property
    def fit(self) -> Callable[..., Any]: ...
    def __call__(self, *args: Any, **kwds: Any) -> Any: ...


class _CensoredData(Protocol):
    def num_censored(self) -> Any: ...


class _HasCensoredData(Protocol):
    def to_censored_data(self) -> Any: ...


# Ages, a ``stats.CensoredData`` or a `LifeTest`.
Lifetimes: TypeAlias = ArrayLike | _CensoredData | _HasCensoredData

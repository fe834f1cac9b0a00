"""Type aliases."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# A NumPy scalar or array. Kernels take either, which NumPy's stubs cannot express.
Real: TypeAlias = Any
# SciPy's frozen and new-style distributions share no public base class.
Dist: TypeAlias = Any
Size: TypeAlias = int | Sequence[int] | None
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Random: TypeAlias = np.random.Generator | np.random.RandomState
Workers: TypeAlias = int | Executor | Callable[..., Any]

import os
import platform
import sys

import numpy as np
import scipy

from lifemix._laws import lookup

from .distributions import evaluation, invgauss, rvs, scalars, sizes
from .fitting import fitting
from .order import moments, order
from .samplers import memory, samplers, workers
from .studies import accuracy, controls, coverage

SECTIONS = {
    section.__name__: section
    for section in (
        evaluation,
        sizes,
        scalars,
        rvs,
        invgauss,
        samplers,
        memory,
        workers,
        order,
        moments,
        fitting,
    )
}

names = sys.argv[1:] or list(SECTIONS)
# The studies time nothing and take long, so they run only when named.
SECTIONS |= {study.__name__: study for study in (accuracy, controls, coverage)}
if not set(names) <= set(SECTIONS):
    sys.exit(f"the sections are: {', '.join(SECTIONS)}")
print(
    f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy "
    f"{scipy.__version__}, {os.cpu_count()} cores, {platform.machine()}, "
    f"tables {'on' if lookup.ENABLED else 'off'}"
)
for name in names:
    SECTIONS[name]()

"""The types of the arrays that the methods work on, and the loading of SciPy."""

from importlib import import_module

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]


def load_scipy() -> None:
    """Load the parts of SciPy that we use, for a process that is about to use them in threads.

    They import each other, so of two threads that load them at once, one may get half a module.
    """
    for part in ("signal", "cluster.hierarchy", "spatial", "ndimage", "integrate", "special"):
        import_module(f"scipy.{part}")

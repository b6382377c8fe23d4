"""A seismic array's data, from the borehole to the bulletin.

These functions take paths or ObsPy objects, print nothing, and return frozen dataclasses whose
fields are named as the keys of the commands' JSON. Unusable input raises `station.InputError`.
"""

import importlib
import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from arraystation.api.checks import check
    from arraystation.api.correlation import correlate
    from arraystation.api.detection import detect
    from arraystation.api.events import find_events
    from arraystation.api.location import locate
    from arraystation.api.raw_files import decode, read_frames, verify

__all__ = [
    "check",
    "correlate",
    "decode",
    "detect",
    "find_events",
    "locate",
    "read_frames",
    "verify",
]

_MODULES = {
    "check": "checks",
    "correlate": "correlation",
    "decode": "raw_files",
    "detect": "detection",
    "find_events": "events",
    "locate": "location",
    "read_frames": "raw_files",
    "verify": "raw_files",
}

# Our matrices are small. Threads for them spin on cores that other processes need, which made
# the f-k thirty times slower on a busy machine. It must be set before NumPy is imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def __getattr__(name: str) -> object:
    """Load a function on first use, since a station's service must not load what it needs."""
    if name not in _MODULES:
        raise AttributeError(f"module 'arraystation' has no attribute {name!r}")
    return getattr(importlib.import_module(f"arraystation.api.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

"""What the commands take seconds to load. The process that forks them loads it once."""

import gc
import importlib

import arraystation.cli.main  # noqa: F401  Before NumPy, which it keeps to one core.
from seismology.detection.detector import Detector
from sim.ground import GroundMotion, SimulatedEvent
from station.metadata.spits import spits_sensors
from station.times import SECOND_NS

for name in ("check", "correlate", "detect", "events", "keys", "reprocess"):
    importlib.import_module(f"arraystation.cli.{name}")
for name in ("scipy.signal", "scipy.stats", "matplotlib.figure"):
    importlib.import_module(name)

# Numba loads each kernel when it is first called.
_ground = GroundMotion(spits_sensors(), 1, [SimulatedEvent(20 * SECOND_NS, 120, 100)])
Detector(spits_sensors()).feed(_ground.blocks(0, 30 * SECOND_NS), 30 * SECOND_NS)

gc.freeze()

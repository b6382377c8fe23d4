"""Reading the operator's files, and making from them what each worker is to run.

That needs ObsPy and SciPy. So the NDC runs this module in a process of its own, at its start
and at each reload, and hands the pickles to its workers unopened.
"""

import os
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from ndc.archive.archiver import Archiver
from ndc.catalogue.detections import Catalogue
from ndc.catalogue.events import EventStore
from ndc.metadata import follow_metadata
from ndc.processing.array_detection import ArrayDetectionTask
from ndc.processing.event_builder import EventBuilder
from ndc.processing.stored_array import ArrayPlan
from ndc.processing.three_component import ThreeComponentTask
from ndc.sensors.task import SensorTask
from ndc.settings import NdcSettings, StationSettings
from ndc.threshold.store import TraceStore
from ndc.threshold.task import ThresholdTask
from ndc.workers.process import WorkerSpec
from ndc.workers.protocol import NETWORK, begin
from ndc.workers.restarting import Task
from ndc.workers.tasks import ARCHIVE, DETECTOR, EVENTS, SENSORS, TASKS, THRESHOLD, TaskSpec
from seismology.corrections import read_corrections
from seismology.earth.layers import find_model
from station.errors import InputError
from station.runtime.disk import Disk
from station.runtime.problems import Problems


def worker_specs(
    settings: NdcSettings, disk: Disk, wall_clock: Callable[[], int] = time.time_ns
) -> list[WorkerSpec]:
    """Make a spec for each task that has work.

    A mistake in any file raises InputError now, except in an inventory that has been good before.
    """
    plans = {each.name: ArrayPlan.read(each) for each in settings.stations if each.inventory}
    for station in (each for each in settings.stations if each.inventory):
        follow_metadata(settings, station)
    if plans:
        find_model(settings.events.model)
        if settings.events.corrections is not None:
            read_corrections(settings.events.corrections)
        Catalogue(settings.catalogue).close()
        EventStore(settings.events.file).close()
    consumers: dict[TaskSpec, Callable[[StationSettings], Callable[[Problems], Task]]] = {
        ARCHIVE: lambda s: partial(Archiver, settings, s, disk, wall_clock=wall_clock),
        DETECTOR: lambda s: partial(ArrayDetectionTask, settings, s, plans[s.name], disk),
        EVENTS: lambda s: partial(ThreeComponentTask, settings, s, disk),
    }
    specs = []
    for task in TASKS:
        makers = {
            each.name: consumers[task](each) for each in filter(task.reads, settings.stations)
        }
        if task is EVENTS and plans:
            makers[NETWORK] = partial(EventBuilder, settings, disk, wall_clock)
        if task is THRESHOLD and settings.threshold.sites:
            TraceStore(settings.threshold.file).close()
            makers[NETWORK] = partial(ThresholdTask, settings, wall_clock)
        if task is SENSORS and plans and settings.sensors.follow:
            makers[NETWORK] = partial(SensorTask, settings, wall_clock)
        if makers:
            specs.append(WorkerSpec(task.name, settings.worker_lock(task.name), makers))
    return specs


if __name__ == "__main__":
    try:
        result: object = {spec.name: pickle.dumps(spec) for spec in worker_specs(*begin())}
    except (InputError, OSError) as error:
        result = error
    with suppress(BrokenPipeError), os.fdopen(1, "wb", closefd=False) as output:
        pickle.dump(result, output)  # The NDC may have been stopped meanwhile.

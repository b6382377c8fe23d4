"""An event builder on four arrays, whose detections a test puts straight into the catalogue."""

from functools import partial

from ndc.alerts import Outbox
from ndc.catalogue.detections import Catalogue
from ndc.catalogue.events import EventStore
from ndc.processing.event_builder import EventBuilder
from ndc.settings import NdcSettings
from ndc.workers.restarting import RestartingTask
from seismology.detection.model import Detection
from sim.network.arrays import network_arrays
from sim.network.sources import SimulatedSource, rays
from station.metadata.writing import write_sensors
from station.runtime.disk import Disk
from station.times import MINUTE_NS, seconds_to_ns
from tests.support.event_builders import T0

ARRAYS = {name: sensors[:12] for name, sensors in network_arrays().items()}
QUAKE = SimulatedSource(T0, 66, 21, 5, 3)


class DetectionCentre:
    def __init__(self, folder):
        for name, sensors in ARRAYS.items():
            write_sensors(sensors, folder / f"{name}.xml")
        stations = [{"name": name, "network": "NO", "inventory": f"{name}.xml"} for name in ARRAYS]
        stations[0]["gather_p_snr"] = 30
        table = {"station": stations, "events": {"model": "fennoscandia"}}
        self.settings = NdcSettings.model_validate(table, context={"folder": folder})
        self.now_ns = T0 + 5 * MINUTE_NS
        self.catalogue = Catalogue(self.settings.catalogue)
        self.outbox = Outbox(self.settings.alerts, lambda: self.now_ns)
        self.store = EventStore(self.settings.events.file)
        self.restart()

    def restart(self):
        make = partial(EventBuilder, self.settings, Disk(), lambda: self.now_ns)
        self.task = RestartingTask("events", make)

    def detect(self, array, phase, snr, late_s=0, source=QUAKE):
        self.catalogue.add(array, [detection(array, phase, snr, late_s, source)])
        return self.settle()

    def settle(self):
        while self.task.step(0):
            pass
        assert not self.task.problems.counts
        return self.outbox.messages()


def detection(array, phase, snr, late_s=0, source=QUAKE):
    (ray,) = [each for each in rays(source, ARRAYS[array]) if each.phase == phase]
    time_ns = source.time_ns + seconds_to_ns(ray.travel_s + late_s)
    direction = ray.backazimuth_deg, ray.slowness_s_km
    return Detection(time_ns, snr, "", *direction, 0.8, "P" if ray.is_p else "S")

"""An NDC with one station, to which a test hands samples as unsigned frames of ten seconds."""

from ndc.catalogue.events import EventStore
from sim.network.recorded import DirectNdc
from station.cd11.data import build_data_frame
from station.cd11.subframe import Subframe
from station.metadata.writing import write_sensors
from station.times import SECOND_NS

_FRAME_NS = 10 * SECOND_NS


class FedNdc(DirectNdc):
    def __init__(self, folder, sensors, more="", network="XX"):
        (folder / "trust").mkdir(exist_ok=True)
        write_sensors(sensors, folder / "stations.xml", flat_to_acceleration=True)
        (folder / "ndc.toml").write_text(
            f'[[station]]\nname = "XARR"\nnetwork = "{network}"\ninventory = "stations.xml"\n'
            f'accept = ["unsigned"]\n{more}'
        )
        super().__init__(folder / "ndc.toml")

    def feed(self, blocks):
        first_ns = min(each.start_ns for each in blocks) // _FRAME_NS * _FRAME_NS
        starts_ns = range(first_ns, max(each.end_ns for each in blocks), _FRAME_NS)
        for number, start_ns in enumerate(starts_ns, 1):
            parts = (each.between(start_ns, start_ns + _FRAME_NS) for each in blocks)
            subframes = [Subframe.build(each, None) for each in parts if len(each)]
            self.receive([build_data_frame("XARR", number, start_ns, _FRAME_NS, subframes, None)])
        self.wait(1, flush=True)

    def events(self):
        with EventStore(self.settings.events.file, read_only=True) as store:
            return store.events()
